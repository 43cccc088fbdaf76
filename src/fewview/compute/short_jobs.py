"""``split`` for the kernels of an iteration on a slice, which may take well under a millisecond."""

import os
import threading
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from fewview.compute.relay import new_mailbox, serve
from fewview.compute.threads import raise_if_cancelled, split, threads_for

_WORK_PER_THREAD = 80_000
_LONGEST = 100_000_000  # beyond it, waking a thread does not show, and cancelling must be quick
_PATIENCE = 4000  # looks at an empty mailbox: about a millisecond
_ALONE = np.empty(0, np.int64)


def split_short(dealer: Callable[..., None], arguments: tuple, count: int, work: float) -> None:
    """``dealer(arguments, team, first, last)`` is a kernel that calls ``relay.deal``."""
    if work > _LONGEST:
        split(partial(dealer, arguments, _ALONE), count, work)
        return
    raise_if_cancelled()
    watchers = [_Watcher.hire() for _ in range(threads_for(count, work / _WORK_PER_THREAD) - 1)]
    try:
        dealer(arguments, np.array([each.address for each in watchers], np.int64), 0, count)
    finally:
        # In this order the next kernel gives each the same piece, whose data its cache holds.
        _Watcher.idle.extend(reversed(watchers))


class _Watcher:
    """A thread that watches its mailbox while there is work, and sleeps otherwise."""

    idle: ClassVar[list["_Watcher"]] = []

    def __init__(self) -> None:
        self._mailbox, self._alarm = new_mailbox(), threading.Event()
        self.address = self._mailbox.ctypes.data
        # Compiled here, or the process could end with a daemon thread inside the compiler.
        serve(self.address, 0)
        threading.Thread(target=self._watch, name="fewview-watcher", daemon=True).start()

    @classmethod
    def hire(cls) -> "_Watcher":
        try:
            watcher = cls.idle.pop()
        except IndexError:
            watcher = cls()
        if not watcher._alarm.is_set():
            watcher._alarm.set()
        return watcher

    def _watch(self) -> None:
        while self._alarm.wait():
            serve(self.address, _PATIENCE)
            self._alarm.clear()


if hasattr(os, "register_at_fork"):
    # A forked child inherits the watchers, but none of their threads.
    os.register_at_fork(after_in_child=_Watcher.idle.clear)
