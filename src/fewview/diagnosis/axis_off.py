"""A rotation axis that is not where it is said to be."""

from functools import partial

import numpy as np

from fewview.diagnosis.consistency import CLEAR_MIRROR
from fewview.diagnosis.sample import Sample
from fewview.model.errors import FewviewError
from fewview.model.finding import Finding
from fewview.model.geometry import goes_round
from fewview.model.scan import Scan
from fewview.preparation.axis import estimate_axis
from fewview.preparation.blocks import noted
from fewview.preparation.sinograms import around_arc

_LEAST_SHIFT = 0.8  # columns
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
    if arc >= _LEAST_ARC and (consistency.is_axis_in_doubt or not consistency.is_sound):
        mirror = consistency.mirror
        # Across a wide gap the mirror is a few columns out.
        slack = _LEAST_SHIFT + 0.001 * sample.geometry.columns * mirror.gap
        if mirror.gain > CLEAR_MIRROR and abs(mirror.column - stated) > slack:
            guesses.append(mirror.column)
        if abs(consistency.likely_axis - stated) > slack:
            guesses.append(consistency.likely_axis)
    if not guesses:
        return None
    try:
        column, is_known, _ = estimate_axis(consistency.sinogram)
    except FewviewError:
        return None
    shift = abs(column - stated)
    if not is_known or shift < _LEAST_SHIFT or min(abs(column - g) for g in guesses) > shift / 2:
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
