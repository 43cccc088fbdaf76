"""Connections to napari's events that are ended together, and reactions that wait."""

from collections.abc import Callable, Iterable
from typing import Any

from qtpy.QtCore import QObject, QTimer


class Subscriptions:
    def __init__(self) -> None:
        self._connections: list[tuple[Any, Callable[[Any], object]]] = []

    def add(self, events: Any, names: Iterable[str], react: Callable[[], object]) -> None:
        """Call ``react`` on those of the named events that exist."""

        def callback(event: Any) -> None:
            react()

        for name in names:
            if (emitter := getattr(events, name, None)) is not None:
                emitter.connect(callback)
                self._connections.append((emitter, callback))

    def clear(self) -> None:
        while self._connections:
            emitter, callback = self._connections.pop()
            emitter.disconnect(callback)


def later(owner: QObject, react: Callable[[], object]) -> QTimer:
    """A timer that reacts once however often it is started, and never after its owner is gone."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(react)
    return timer
