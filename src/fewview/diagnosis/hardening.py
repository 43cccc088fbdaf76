"""Beam hardening, from the views' disagreement about the object's mass.

Parallel views of true line integrals all have the same sum. A beam that hardens falls short on
long paths, so the sum is lowest in the views whose sum of squares is highest. Drift, truncation
and noise all move the two sums in the same sense, and so cannot be mistaken for it.
"""

from functools import partial

import numpy as np

from fewview.diagnosis.sample import Sample
from fewview.diagnosis.wording import curve
from fewview.model.derived import central_slice
from fewview.model.finding import Finding
from fewview.preparation.levels import correct_beam_hardening, is_truncated
from fewview.preparation.sinograms import around_arc
from fewview.projectors.coverage import central_row
from fewview.projectors.rebinning import rebin_to_parallel

_LEAST_STRENGTH = 0.15
_LEAST_CORRELATION = 0.85


def beam_hardening(sample: Sample) -> Finding | None:
    if sample.step("correct_beam_hardening") or sample.has("starved-rays", "negative-values"):
        return None
    views = _parallel_views(sample)
    if views is None or len(views) < 8 or is_truncated(views):
        return None
    sums, squares = views.sum(axis=1), np.square(views.clip(0)).sum(axis=1)
    if sums.min() <= 0 or sums.std() < 0.002 * sums.mean() or not squares.std():
        return None
    correlation = -np.corrcoef(sums, squares)[0, 1]
    # Neighbouring views say much the same, so many of them are no stronger proof than 30.
    freedom = min(len(views), 30) - 2
    if correlation < max(_LEAST_CORRELATION, 7 / np.sqrt(49 + freedom)):
        return None
    coefficient = correlation * sums.std() / squares.std()
    strength = round(float(coefficient * np.percentile(sample.profiles, 99.9)), 2)
    if strength < _LEAST_STRENGTH:
        return None
    expected = sums.mean() - coefficient * (squares - squares.mean())
    return Finding(
        code="beam-hardening",
        cause="The views along the object's longest paths see "
        f"{np.ptp(expected) / sums.mean():.1%} less of its mass than others do. Beam "
        "hardening does that, as does scatter, and makes the middle of the image too dark.",
        remedy=f"For one material, use prepare.correct_beam_hardening(scan, {strength:g}).",
        changes={"preparation": {"beam_hardening": strength}},
        label="Correct beam hardening",
        fix=partial(correct_beam_hardening, strength=strength),
        evidence=curve("View", "Sum of the view", sums, expected=expected),
    )


def _parallel_views(sample: Sample) -> np.ndarray | None:
    """One slice as parallel views, if the scan has the rays for them."""
    geometry = sample.geometry
    if geometry.has_independent_slices:
        data = sample.data[
            :, np.square(sample.data[:: len(sample.data) // 8 + 1]).sum((0, 2)).argmax()
        ]
    else:
        distances = np.abs(sample.rows - central_row(geometry))
        if distances.min() > 0.02 * sample.columns + 1:
            return None
        data = sample.data[:, distances.argmin()]
    if not geometry.is_divergent:
        return data.astype(float)
    if geometry.views < 24 or not around_arc(geometry.angles_deg)[1]:
        return None
    return rebin_to_parallel(data, central_slice(geometry))[0].astype(float)
