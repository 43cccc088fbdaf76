"""Timing on a noisy machine: the best of several warm runs."""

import time
from collections.abc import Callable, Iterable, Sequence

import numba

import fewview as fv


def best_time(job: Callable[[], object], seconds: float = 1.5) -> float:
    """Repeat ``job`` for about ``seconds``. The first run warms up, unless it takes that long."""
    times: list[float] = []
    while sum(times) < seconds or (len(times) < 3 and sum(times) < 3 * seconds):
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


def on_all_and_one(job: Callable[[], object]) -> tuple[float, float]:
    """Our time on every thread and on one."""
    job()
    every = best_time(job)
    fv.set_threads(1)
    one = best_time(job)
    fv.set_threads(None)
    return every, one


@numba.njit
def _dependent_steps(count: int) -> int:
    value = 1
    for n in range(count):
        value = (value ^ n) + 0x12345  # two cycles: each needs the one before
    return value


def clock_rate() -> float:
    """Cycles per second, measured, because virtual machines report their base clock."""
    _dependent_steps(1)
    return 2 * 10**8 / best_time(lambda: _dependent_steps(10**8), 0.3)


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time, so that a long run shows its progress."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
