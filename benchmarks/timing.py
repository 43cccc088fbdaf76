"""Timing on a noisy machine: the best of several warm runs."""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence

import numba

import fewview as fv

Job = Callable[[], object]


def best_times(*jobs: Job, seconds: float = 2.0) -> list[float]:
    """Each job's best, in about ``seconds`` each. They take turns, so a slow spell hits all alike.

    The first run warms up, unless it takes long.
    """
    times: list[list[float]] = [[] for _ in jobs]
    for turn in itertools.count():
        due = [n for n, own in enumerate(times) if sum(own) < seconds * (1 if turn > 3 else 4)]
        if not due:
            break
        for n in due:
            until = time.perf_counter() + seconds / 20
            while (began := time.perf_counter()) < until:
                jobs[n]()
                times[n].append(time.perf_counter() - began)
    return [min(own) for own in times]


def on_one_thread(job: Job) -> Job:
    def alone() -> None:
        fv.set_threads(1)
        job()
        fv.set_threads(None)

    return alone


@numba.njit
def _dependent_steps(count: int) -> int:
    value = 1
    for n in range(count):
        value = (value ^ n) + 0x12345  # two cycles: each needs the one before
    return value


def clock_rate() -> float:
    """Cycles per second, measured, because virtual machines report their base clock."""
    _dependent_steps(1)
    return 2 * 10**8 / best_times(lambda: _dependent_steps(10**8), seconds=0.3)[0]


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time, so that a long run shows its progress."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
