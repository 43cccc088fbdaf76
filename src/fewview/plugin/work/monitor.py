"""The one object that a worker thread and the window share."""

import threading
import time
from typing import Any

from fewview.compute.threads import raise_if_cancelled

_SLOW_STEP = 0.25
_LONGEST_PAUSE = 0.2


class Monitor:
    """The worker leaves its latest state here, and the window collects it when it has time.

    Nothing queues up, so a fast solver cannot flood a slow display.
    """

    def __init__(self) -> None:
        self.fraction: float | None = None
        self.stage = ""
        self._part = (0, 1, "")
        self._step_seconds, self._reported_at = 0.0, time.monotonic()
        self._lock = threading.Lock()
        self.drawn = threading.Event()
        self._preview: Any = None
        self._next_preview = float("inf")

    def report(self, fraction: float | None, stage: str = "") -> None:
        """Record progress; raises ``Cancelled`` if the job has been cancelled."""
        number, count, name = self._part
        self.fraction = None if fraction is None else (number + fraction) / count
        self.stage = name or stage
        now = time.monotonic()
        self._step_seconds, self._reported_at = now - self._reported_at, now
        raise_if_cancelled()

    def begin_part(self, number: int, count: int, name: str) -> None:
        """From now on, reports are about one of ``count`` equal parts of the job, from 0."""
        self._part = (number, count, name)
        self.report(0.0)

    @property
    def wants_preview(self) -> bool:
        return time.monotonic() >= self._next_preview

    def offer(self, preview: Any) -> None:
        """Leave a preview. After a slow step, also wait while the window draws it.

        With every core computing, drawing takes several times as long, and the window stalls.
        """
        self.drawn.clear()
        with self._lock:
            self._preview, self._next_preview = preview, float("inf")
        if self._step_seconds > _SLOW_STEP:
            self.drawn.wait(_LONGEST_PAUSE)

    def take(self) -> Any:
        with self._lock:
            preview, self._preview = self._preview, None
        return preview

    def ask_for_preview(self, after: float) -> None:
        self._next_preview = time.monotonic() + after
