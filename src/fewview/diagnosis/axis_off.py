"""A rotation axis that is not where it is said to be."""

from functools import partial

import numpy as np

from fewview.diagnosis.sample import Sample
from fewview.model.errors import FewviewError
from fewview.model.finding import Finding
from fewview.model.geometry import goes_round
from fewview.model.scan import Scan
from fewview.preparation.axis import estimate_axis
from fewview.preparation.blocks import noted
from fewview.preparation.sinograms import around_arc

_LEAST_SHIFT = 0.8  # columns
_CLEAR_MIRROR, _NO_MIRROR = 2.0, 0.8
_LEAST_ARC = 150


def axis_off(sample: Sample) -> Finding | None:
    """Two quick tests raise the doubt, and ``find_axis`` must then bear one of them out."""
    consistency, stated = sample.consistency, sample.geometry.axis_column
    if not consistency.is_telling:
        return None
    guesses, fit = [], consistency.stated
    if fit is not None and abs(fit.axis_column - stated) > max(0.5, 4 * fit.axis_error):
        guesses.append(fit.axis_column)
    arc = around_arc(sample.geometry.angles_deg)[0].max()
    near_an_edge = False
    if arc >= _LEAST_ARC and (consistency.is_axis_in_doubt or not consistency.is_sound):
        mirror = consistency.mirror
        # Across a wide gap the mirror is a few columns out.
        slack = _LEAST_SHIFT + 0.001 * sample.geometry.columns * mirror.gap
        if mirror.gain > _CLEAR_MIRROR and abs(mirror.column - stated) > slack:
            guesses.append(mirror.column)
        near_an_edge = mirror.mismatch > _NO_MIRROR and goes_round(sample.geometry) and fit is None
    if not (guesses or near_an_edge):
        return None
    try:
        column, is_known, _ = estimate_axis(consistency.sinogram)
    except FewviewError:
        return None
    shift = abs(column - stated)
    at_an_edge = near_an_edge and min(column, sample.geometry.columns - 1 - column) < shift / 4
    agrees = at_an_edge or np.any(np.abs(np.subtract(guesses, column)) < shift / 2)
    if not is_known or shift < _LEAST_SHIFT or not agrees:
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


def _with_axis(scan: Scan, column: float) -> Scan:
    moved = scan.with_geometry(axis_column=column)
    moved = moved.replace(provenance=scan.provenance.updated(axis_known=True))
    return noted(moved, "find_axis", axis_column=column)
