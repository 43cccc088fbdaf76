"""A rotation axis that is not where it is said to be."""

from functools import partial

import numpy as np

from fewview.diagnosis.consistency import CLEAR_MIRROR, Consistency
from fewview.diagnosis.left_out import COARSE_COLUMNS
from fewview.diagnosis.sample import Sample
from fewview.model.errors import FewviewError
from fewview.model.finding import Finding
from fewview.model.geometry import goes_round, is_offset
from fewview.model.scan import Scan
from fewview.preparation.axis import estimate_axis
from fewview.preparation.blocks import noted
from fewview.preparation.sinograms import around_arc, thinned
from fewview.preparation.symmetry import mirror_column

_LEAST_SHIFT = 0.8  # columns
_LEAST_ARC, _FEW_VIEWS = 140, 12
_PLAIN_MIRROR = 20
_MOST_COLUMNS, _CLOSE_DEG = 160, 12


def axis_off(sample: Sample) -> Finding | None:
    """A quick test raises the doubt, and ``find_axis`` must then bear it out."""
    consistency, stated = sample.consistency, sample.geometry.axis_column
    if not consistency.is_telling:
        return None
    fit = consistency.stated
    guesses = _by_mirror(consistency)
    if fit is not None and abs(fit.axis_column - stated) > max(0.5, 4 * fit.axis_error):
        guesses.append(fit.axis_column)
    if not (guesses := guesses or _by_image(consistency)):
        return None
    try:
        column, is_known, _ = estimate_axis(consistency.sinogram)
    except FewviewError:
        return None
    shift = abs(column - stated)
    if not is_known or shift < _LEAST_SHIFT or min(abs(column - g) for g in guesses) > shift / 2:
        return None
    is_denied = fit is not None and abs(fit.axis_column - stated) + 3 * fit.axis_error < shift / 4
    if is_denied and consistency.mirror.gain < _PLAIN_MIRROR:
        return None
    column = round(column, 2)
    return Finding(
        code="axis-off",
        cause=f"The views agree better with the rotation axis near column {column:.1f} than at "
        f"{stated:.1f}.",
        remedy="Set it, with scan.with_geometry(axis_column=fv.find_axis(scan)).",
        changes={"preparation": {"find_axis": True}},
        label="Find the axis",
        fix=partial(_with_axis, column=column),
        outcome="The axis was moved there.",
    )


def _by_mirror(consistency: Consistency) -> list[float]:
    """The column about which the views clearly mirror better, if there is one."""
    geometry, stated = consistency.geometry, consistency.geometry.axis_column
    angles = around_arc(geometry.angles_deg)[0]
    if angles.max() < _LEAST_ARC or (not consistency.is_axis_in_doubt and consistency.is_sound):
        return []
    mirror = consistency.mirror
    # Across a wide gap the mirror is a few columns out.
    slack = _LEAST_SHIFT + 0.001 * geometry.columns * mirror.gap
    if goes_round(geometry) and abs(consistency.likely_axis - stated) > slack:
        return [consistency.likely_axis]
    shift = abs(mirror.column - stated)
    least = CLEAR_MIRROR if geometry.views >= _FEW_VIEWS else _PLAIN_MIRROR
    if mirror.gain < least or shift < slack:
        return []
    # Over half a turn all rests on the two end views, so it must hold without them.
    inner = consistency.sinogram.select(np.argsort(angles)[1:-1])
    again = mirror_column([thinned(inner, 96)]).column
    return [mirror.column] if abs(again - mirror.column) < shift / 2 else []


def _by_image(consistency: Consistency) -> list[float]:
    """A column that the quick tests only hint at, if it predicts left-out views clearly better."""
    geometry, fit = consistency.geometry, consistency.stated
    if around_arc(geometry.angles_deg)[0].max() < _LEAST_ARC:
        return []
    if fit is not None and abs(fit.axis_column - geometry.axis_column) < _LEAST_SHIFT:
        return []
    hints = [consistency.mirror.column, fit.axis_column if fit else _centre_of_swing(consistency)]
    # Where opposite views are close the mirror is precise, and has been heard.
    if consistency.mirror.gap <= _CLOSE_DEG and abs(hints[0] - geometry.axis_column) < _LEAST_SHIFT:
        return []
    if is_offset(geometry):  # Half of the shadow is missing, so its centre says nothing.
        hints.pop()
    for column in hints:
        shift = abs(column - geometry.axis_column)
        # A level that blurs more than the shift could not tell.
        width = max(COARSE_COLUMNS, geometry.columns / max(shift, _LEAST_SHIFT) / 1.5)
        if shift > _LEAST_SHIFT and width <= _MOST_COLUMNS and 0 < column < geometry.columns:
            moved = consistency.image_misfit(geometry.replace(axis_column=column), width)
            if consistency.image_misfit(geometry, width) > consistency.least_gain * moved:
                return [column]
    return []


def _centre_of_swing(consistency: Consistency) -> float:
    """The column about which the shadow's centre of mass swings, even if the shadow is cut."""
    data, turn = np.abs(consistency.data), np.deg2rad(consistency.geometry.angles_deg)
    centres = data @ np.arange(data.shape[1]) / np.maximum(data.sum(axis=1), 1e-300)
    sine = np.stack([np.ones_like(turn), np.cos(turn), np.sin(turn)], axis=1)
    return float(np.linalg.lstsq(sine, centres)[0][0])


def _with_axis(scan: Scan, column: float) -> Scan:
    moved = scan.with_geometry(axis_column=column)
    moved = moved.replace(provenance=scan.provenance.updated(axis_known=True))
    return noted(moved, "find_axis", axis_column=column)
