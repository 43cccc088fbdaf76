"""Where tasks run: in this process, or on the workers of a ``dask.distributed`` cluster."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import dask
from dask.delayed import Delayed

from fewview.compute.memory import available_memory, memory_cap, size_text, used_memory
from fewview.compute.threads import get_threads, raise_if_cancelled
from fewview.model.errors import FewviewError

Item = TypeVar("Item")
Value = TypeVar("Value")
Tick = Callable[[float], object]
"""Told the fraction that is done."""

# Compiled kernels, blocks being read or written, and what the allocator keeps back.
RESERVE = 200_000_000
_BYTES_PER_READER = 1_000_000_000


class Workers(Protocol):
    def count(self) -> int:
        """How many tasks run at once."""

    def room(self) -> int:
        """The bytes that one task may use for its arrays."""

    def require_folder(self, folder: Path) -> None:
        """Refuse to go on unless every worker sees this folder."""

    def compute(self, tasks: Sequence[Delayed], tick: Tick) -> list[Any]:
        """The values of many light tasks that share a graph, such as the blocks of an array."""

    def map(
        self, work: Callable[[Item, Tick], Value], items: Sequence[Item], tick: Tick
    ) -> list[Value]:
        """The values of heavy tasks, each of which gets all of a worker's threads and memory."""


class ThisProcess:
    """Heavy tasks run in turn, as the kernels already use every core."""

    def count(self) -> int:
        return 1

    def room(self) -> int:
        return available_memory() - RESERVE

    def require_folder(self, folder: Path) -> None:
        pass

    def compute(self, tasks: Sequence[Delayed], tick: Tick) -> list[Any]:
        waiting = {task.key for task in tasks}

        def finished(key: Any, *_: Any) -> None:
            raise_if_cancelled()
            waiting.discard(key)
            tick(1 - len(waiting) / len(tasks))

        callbacks = [(None, None, None, finished, None)]
        with reading_here():
            return list(dask.compute(*tasks, optimize_graph=False, callbacks=callbacks))

    def map(
        self, work: Callable[[Item, Tick], Value], items: Sequence[Item], tick: Tick
    ) -> list[Value]:
        def part(done: int, fraction: float) -> None:
            tick((done + fraction) / len(items))

        return [work(item, partial(part, done)) for done, item in enumerate(items)]


def reading_here() -> Any:
    """Compute lazy arrays in this process, with no more blocks in flight than there is room for."""
    readers = min(get_threads(), available_memory() // _BYTES_PER_READER)
    if readers < 2:
        return dask.config.set(scheduler="synchronous")
    return dask.config.set(scheduler="threads", num_workers=readers)


def too_little_memory(what: str, needed: int, room: int) -> FewviewError:
    return FewviewError(
        f"{what} needs {size_text(needed)} of memory, and {size_text(max(room, 0))} is left beside "
        f"the {size_text(used_memory() + RESERVE)} that the program takes; allow more memory, bin "
        "the scan, keep fewer views or use a coarser grid."
    )


def already_planned() -> Any:
    """Lift the stated cap for work that was cut to fit it, whose data would be counted twice."""
    return memory_cap(math.inf)
