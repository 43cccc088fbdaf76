"""Angles that end on a whole turn while the views end a step short of it, or the reverse."""

from functools import partial

import numpy as np
from scipy import ndimage

from fewview.diagnosis.arc import stretch_angles
from fewview.diagnosis.rivals import off_by_one_factor
from fewview.diagnosis.sample import Sample
from fewview.model.finding import Evidence, Finding
from fewview.model.geometry import goes_round
from fewview.preparation.blocks import spread

_FEWEST_VIEWS = 12


def off_by_one(sample: Sample) -> Finding | None:
    geometry, consistency = sample.geometry, sample.consistency
    if not consistency.is_telling or (factor := off_by_one_factor(geometry)) is None:
        return None
    verdict, closes = consistency.verdict_for("off by one"), factor > 1
    is_turn = goes_round(geometry)
    seen = is_turn and geometry.views >= _FEWEST_VIEWS and _ends_show(consistency.data, closes)
    if verdict is None and not (seen and consistency.verdict is None):
        return None
    span = np.ptp(geometry.angles_deg)
    if not seen and verdict is not None:
        evidence = f"the views agree with each other {verdict.times} better if they span"
    elif closes:
        evidence = "the last view repeats the first, so they span"
    else:
        evidence = "the last view is a step short of the first, so they span"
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
        if seen
        else None,
    )


def _ends_show(data: np.ndarray, closes: bool) -> bool:
    """Whether the last view is the first again or, if not ``closes``, lies one step before it."""
    ends = data[[0, 1, 2, -3, -2, -1]]
    ends = ndimage.gaussian_filter1d(ends, max(1.5, data.shape[1] / 100), order=1, mode="nearest")

    def apart(*pairs: tuple[int, int]) -> np.ndarray:
        return np.array([np.mean((ends[a] - ends[b]) ** 2) for a, b in pairs])

    one, two, seam = apart((0, 1), (-1, -2)), apart((0, 2), (-1, -3)), apart((0, -1))[0]
    if one.min() < 1e-6 * np.mean(ends**2):
        return False
    if closes:
        # A symmetric object looks the same on either side of its mirror line, but then turns back.
        return bool(seam < 0.25 * one.min() and apart((1, -2))[0] > one.mean())
    across = apart((1, -1), (0, -2)).mean() / two.mean()
    return bool(
        two.mean() > 2 * one.mean() and 0.6 < seam / one.mean() < 1.5 and 0.8 < across < 1.3
    )
