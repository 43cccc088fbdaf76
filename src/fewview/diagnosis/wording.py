"""Phrases and plots that several checks share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fewview.model.finding import Evidence
from fewview.preparation.blocks import spread

_MOST_NAMED = 6
_MOST_POINTS = 400


def named(noun: str, numbers: Sequence[int] | np.ndarray) -> str:
    """Such as "view 17", "views 0 to 4" or "views 3, 8 and 12"."""
    runs = np.split(np.asarray(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    words: list[str] = []
    for run in runs[:_MOST_NAMED]:
        words += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    if rest := sum(map(len, runs[_MOST_NAMED:])):
        words.append(f"{rest} more")
    listed = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
    return f"{noun}{'s' * (len(numbers) > 1)} {listed}"


def curve(
    x_label: str,
    y_label: str,
    values: np.ndarray,
    marked: ArrayLike = (),
    expected: ArrayLike | None = None,
) -> Evidence:
    """Values against their indices, thinned to a few hundred that include the marked ones."""
    marks = np.asarray(marked, np.intp)[:_MOST_POINTS]
    kept = np.union1d(spread(len(values), _MOST_POINTS), marks)
    usual = [] if expected is None else np.broadcast_to(expected, len(values))[kept].tolist()
    return Evidence(
        x_label=x_label,
        y_label=y_label,
        x=kept.tolist(),
        y=values[kept].tolist(),
        marked=np.searchsorted(kept, marks).tolist(),
        expected=usual,
    )
