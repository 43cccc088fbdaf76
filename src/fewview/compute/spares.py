"""Working buffers that are kept from call to call, so that an iteration allocates nothing."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

Buffer = TypeVar("Buffer")

_in_use: "WeakValueDictionary[Hashable, Spares[Any]]" = WeakValueDictionary()


class Spares(Generic[Buffer]):
    """As many buffers of one kind as were ever borrowed at once. They are not cleared."""

    def __init__(self, make: Callable[..., Buffer], arguments: tuple[Hashable, ...]) -> None:
        self._make, self._arguments = make, arguments
        self._idle: list[Buffer] = []

    @contextmanager
    def borrow(self) -> Iterator[Buffer]:
        try:
            buffer = self._idle.pop()
        except IndexError:
            buffer = self._make(*self._arguments)
        yield buffer
        self._idle.append(buffer)


def spares(make: Callable[..., Buffer], *arguments: Hashable) -> Spares[Buffer]:
    """Those that ``make(*arguments)`` gives: shared by all who hold them, and freed after that."""
    return _in_use.setdefault((make, arguments), Spares(make, arguments))
