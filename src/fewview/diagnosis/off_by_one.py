"""Angles that end on a whole turn while the views end a step short of it, or the reverse."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.interpolate import CubicSpline

from fewview.diagnosis.arc import stretch_angles
from fewview.diagnosis.consistency import FEWEST_COLUMNS, Consistency
from fewview.diagnosis.rivals import off_by_one_factor
from fewview.diagnosis.sample import Sample
from fewview.model.finding import Evidence, Finding
from fewview.model.geometry import goes_round
from fewview.preparation.blocks import spread

Floats = NDArray[np.float64]

_END_VIEWS = 6
_LEAST_CHANGE = 1e-6


def off_by_one(sample: Sample) -> Finding | None:
    geometry, consistency = sample.geometry, sample.consistency
    if not consistency.is_telling or (factor := off_by_one_factor(geometry)) is None:
        return None
    verdict, closes = consistency.verdict_for("off by one"), factor > 1
    is_turn, ends = goes_round(geometry), _ends(consistency, closes)
    seen = ends is not None and (_by_distance(ends, closes) or _by_progress(ends, closes))
    if verdict is None and not (seen and consistency.verdict is None):
        return None
    span = np.ptp(geometry.angles_deg)
    if not seen and verdict is not None:
        evidence = f"the views agree with each other {verdict.times} better if they span"
    elif closes:
        evidence = f"the last view {'repeats' if is_turn else 'mirrors'} the first, so they span"
    else:
        evidence = f"the last view is a step short of {'a' if is_turn else 'half a'} turn, so they span"
    views = spread(geometry.views, 200) if geometry.views > 200 else np.arange(geometry.views)
    views[[0, -1]] = 0, geometry.views - 1
    differences = np.std(consistency.data[views] - consistency.data[0], axis=1)
    return Finding(
        code="angles-off-by-one",
        cause=f"The angles are off by one step: {evidence} {span * factor:.5g}°, not {span:.5g}°.",
        remedy=f"Make angles_deg with np.linspace(..., endpoint={closes}).",
        advice=f"Give angles whose last is {span * factor:.5g}° from the first.",
        label="Correct the step",
        fix=partial(stretch_angles, factor=factor),
        certain=bool(seen and verdict),
        outcome="The step was corrected.",
        evidence=Evidence(
            x_label="View",
            y_label="Difference from the first view",
            x=views,
            y=differences,
            marked=[len(views) - 1],
        )
        if seen and is_turn
        else None,
    )


def _ends(consistency: Consistency, closes: bool) -> Floats | None:
    """The slopes of the first and the last few views; after half a turn, the last are mirrored."""
    geometry, data = consistency.geometry, consistency.data
    if geometry.views < 2 * _END_VIEWS:
        return None
    first, last = data[:_END_VIEWS], data[-_END_VIEWS:]
    if not goes_round(geometry):
        # A wrong axis would part the two ends as a step does.
        if geometry.is_divergent or (consistency.is_axis_in_doubt and not closes):
            return None
        index = np.arange(geometry.columns)
        places = 2 * geometry.axis_column - index
        inside = (places >= 0) & (places <= index[-1])
        if inside.sum() < FEWEST_COLUMNS:
            return None
        first, last = first[:, inside], CubicSpline(index, last, axis=1)(places[inside])
    width = max(1.5, geometry.columns / 60)
    return ndimage.gaussian_filter1d(np.vstack([first, last]), width, order=1, mode="nearest")


def _by_distance(ends: Floats, closes: bool) -> bool:
    """Whether the last view is the first again or, if not ``closes``, lies one step before it."""

    def apart(*pairs: tuple[int, int]) -> Floats:
        return np.array([np.mean((ends[a] - ends[b]) ** 2) for a, b in pairs])

    one, two, seam = apart((0, 1), (-1, -2)), apart((0, 2), (-1, -3)), apart((0, -1))[0]
    if one.min() <= _LEAST_CHANGE * np.mean(ends**2):
        return False
    if closes:
        # A symmetric object looks the same on either side of its mirror line, but then turns back.
        return bool(seam < 0.1 * one.min() and apart((1, -2))[0] > one.mean())
    across = apart((1, -1), (0, -2)).mean() / two.mean()
    return bool(two.mean() > 2 * one.mean() and 0.6 < seam / one.mean() < 1.5 and 0.8 < across < 1.3)


def _by_progress(ends: Floats, closes: bool) -> bool:
    """The same for steps so small that noise hides them, but for their part along the motion."""
    motion = ends[_END_VIEWS - 1] - ends[_END_VIEWS]
    steps = np.diff(np.roll(ends, _END_VIEWS, axis=0)[1:-1], axis=0)
    middle, sizes = len(steps) // 2, np.mean(steps**2, axis=1)
    progress = steps @ motion
    usual = np.delete(progress, middle)
    if usual.std() >= 0.2 * usual.mean() or sizes.mean() <= _LEAST_CHANGE * np.mean(ends**2):
        return False
    share = progress[middle] / usual.mean()
    return bool(abs(share - (not closes)) < 0.3 and sizes[middle] < 1.5 * np.median(sizes))
