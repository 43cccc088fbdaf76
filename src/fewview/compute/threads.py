"""One pool of threads for all kernels, and cancellation between their pieces of work."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from fewview.model.checks import positive_count
from fewview.model.errors import FewviewError

# Waking a thread costs about as much as this many simple operations on array elements.
_WORK_PER_THREAD = 400_000
# Long jobs are cut finer than the thread count, so that a cancellation is noticed soon.
_WORK_PER_PIECE = 200_000_000

_chosen_count: int | None = None
_stops: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())


class Cancelled(Exception):
    """Raised inside ``cancellable`` once its event is set."""


def set_threads(count: int | None) -> None:
    """Set how many threads the kernels use; ``None`` restores the default.

    The default is ``FEWVIEW_THREADS`` if that is set, or else every CPU the process may run on.
    Results do not depend on the count.
    """
    global _chosen_count
    _chosen_count = None if count is None else positive_count("The thread count", count)


def get_threads() -> int:
    """How many threads the kernels use."""
    if _chosen_count is not None:
        return _chosen_count
    if setting := os.environ.get("FEWVIEW_THREADS", "").strip():
        if not setting.isdecimal() or int(setting) < 1:
            raise FewviewError(f"FEWVIEW_THREADS must be a count of at least 1, not {setting!r}.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def cancellable(stop: threading.Event) -> Iterator[None]:
    """Make the work that this thread starts raise ``Cancelled`` soon after ``stop`` is set.

    The events of enclosing blocks still count.
    """
    token = _stops.set((*_stops.get(), stop))
    try:
        yield
    finally:
        _stops.reset(token)


def raise_if_cancelled() -> None:
    if any(stop.is_set() for stop in _stops.get()):
        raise Cancelled


def split(task: Callable[[int, int], object], count: int, work: float) -> None:
    """Call ``task(start, stop)`` on pieces of ``range(count)``, on as many threads as pay.

    Each piece must write only its own output. ``work`` is a rough count of the operations on
    array elements in the whole range.
    """
    raise_if_cancelled()
    threads = max(1, min(get_threads(), count, int(work // _WORK_PER_THREAD)))
    pieces = min(count, threads * (1 + int(work // (threads * _WORK_PER_PIECE))))
    pending = list(reversed(range(pieces)))
    stops = _stops.get()

    def drain() -> None:
        try:
            while not any(stop.is_set() for stop in stops):
                try:
                    piece = pending.pop()
                except IndexError:
                    return
                task(piece * count // pieces, (piece + 1) * count // pieces)
        except BaseException:
            pending.clear()
            raise

    helpers = [_pool(os.getpid()).submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        # A helper that is still queued behind another job's work has nothing left to do.
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    raise_if_cancelled()


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool but none of its threads."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="fewview-kernel")
