"""Single views that do not belong between their neighbours."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fewview.diagnosis.sample import Sample
from fewview.diagnosis.wording import curve, named
from fewview.model.finding import Finding
from fewview.model.scan import Scan
from fewview.preparation.blocks import noted

_LEAST_CHANGE = 0.2


def scaled_views(sample: Sample) -> Finding | None:
    """Every view sees the same mass, or in a fan one that changes smoothly with the angle."""
    means = sample.row_means.mean(axis=1, dtype=float)
    # A flicker of the source changes the air too, and a covered side changes only that.
    ratios = [_stray(sample, masses) for masses in (means - sample.air, means - sample.view_air)]
    odd = np.flatnonzero((ratios[0] - 1) * (ratios[1] - 1) > 0)
    if not odd.size or len(odd) > len(means) / 4:
        return None
    several, worst = len(odd) > 1, float(ratios[1][odd][np.abs(ratios[1][odd] - 1).argmax()])
    return leaving_out(
        "scaled-views",
        f"{named('view', sample.numbers[odd]).capitalize()} {'have' if several else 'has'} "
        f"{'as much as ' * (several and worst > 1)}{'as little as ' * (several and worst < 1)}"
        f"{worst:.2g} times the attenuation of the views beside {'them' if several else 'it'}, "
        "though all see the same object.",
        odd,
        "Mean value",
        means,
    )


def repeated_views(sample: Sample) -> Finding | None:
    """Two exposures never have the same noise, so a view that equals the last is a copy."""
    changes = np.abs(np.diff(sample.row_means, axis=0)).mean(axis=1)
    copies = np.flatnonzero((changes == 0) & (np.diff(sample.geometry.angles_deg) != 0)) + 1
    if not 0 < len(copies) < len(changes) / 3 or not sample.noise_by_level[1].all():
        return None
    views = named("view", sample.numbers[copies]).capitalize()
    return leaving_out(
        "repeated-views",
        f"{views} repeat{'s' * (len(copies) == 1)} the view before, value for value, at another "
        "angle.",
        copies,
        "Change from the view before",
        np.append(changes[0], changes),
    )


def without_views(scan: Scan, views: NDArray[np.intp]) -> Scan:
    kept = np.delete(np.arange(scan.geometry.views), views)
    return noted(scan.select(kept), "leave_out_views", views=views.tolist())


def _stray(sample: Sample, masses: np.ndarray) -> np.ndarray:
    """Each mass as a multiple of its neighbours' where it jumps away from them, and else 1."""
    ratios, typical = np.ones(len(masses)), np.median(masses)
    signed = typical < 0.5 * np.abs(sample.row_means - sample.view_air[:, None]).mean()
    if len(masses) < 6 or typical <= 0 or signed:
        return ratios
    order = np.argsort(sample.geometry.angles_deg, kind="stable")
    ranked = masses[order]
    smooth = ndimage.median_filter(ranked, 7 if len(ranked) >= 20 else 5, mode="mirror")
    away = np.abs(ranked - smooth)
    far = away > _LEAST_CHANGE * np.maximum(smooth, 0.5 * typical)
    rest = np.flatnonzero(~far)
    if len(rest) < 4:
        return ratios
    steps = np.abs(np.diff(ranked[rest]))
    for index in np.flatnonzero(far & (smooth > 0)):
        place = np.searchsorted(rest, index)
        nearby = steps[max(0, place - 3) : place + 2]
        if away[index] > max(3 * nearby.max(), 5 * np.median(steps)):
            ratios[order[index]] = ranked[index] / smooth[index]
    return ratios


def leaving_out(
    code: str, cause: str, views: NDArray[np.intp], measure: str, values: np.ndarray
) -> Finding:
    them = "them" if len(views) > 1 else "it"
    return Finding(
        code=code,
        cause=cause,
        remedy=f"Leave {them} out with scan.select.",
        advice=f"Leave {them} out.",
        label=f"Leave {them} out",
        fix=partial(without_views, views=views),
        certain=True,
        outcome=f"{'They were' if len(views) > 1 else 'It was'} left out.",
        evidence=curve("View", measure, values, views),
    )
