"""A detector that is turned in its own plane, so that the axis is in another column in each row."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fewview.diagnosis.consistency import Consistency
from fewview.diagnosis.sample import Sample
from fewview.model.checks import Array
from fewview.model.finding import Evidence, Finding
from fewview.model.geometry import goes_round
from fewview.model.scan import Scan
from fewview.preparation.blocks import noted, spread
from fewview.preparation.sinograms import slices_of
from fewview.projectors.coverage import central_row, row_slopes

Floats = NDArray[np.float64]

_FEWEST_ROWS, _BANDS, _FEWEST_BANDS, _MOST_VIEWS = 8, 8, 4, 48
_LEAST_LEAN = 0.8  # columns, from one end of the object to the other
_SIGNIFICANT = 6
_FAINTEST_ROW = 0.15


def detector_roll(sample: Sample) -> Finding | None:
    geometry = sample.geometry
    if (geometry.rows or 1) < _FEWEST_ROWS or not sample.consistency.is_telling:
        return None
    frames = sample.frames
    wide, tall = (
        round(getattr(frames.geometry, name) / getattr(geometry, name))
        for name in ("column_pitch", "row_pitch")
    )
    rows, columns, errors = _axis_by_band(frames)
    if len(rows) < _FEWEST_BANDS:
        return None
    rows, columns, errors = (rows + 0.5) * tall - 0.5, (columns + 0.5) * wide - 0.5, errors * wide
    (slope, first), spreads = np.polyfit(rows, columns, 1, w=1 / errors, cov="unscaled")
    line = first + slope * rows
    scatter = math.sqrt(np.sum(((columns - line) / errors) ** 2) / (len(rows) - 2))
    error = math.sqrt(spreads[0, 0]) * max(scatter, 1)
    if abs(slope) * np.ptp(rows) < _LEAST_LEAN or abs(slope) < _SIGNIFICANT * error:
        return None
    roll = math.degrees(math.atan(slope * geometry.column_pitch / geometry.row_pitch))
    return Finding(
        code="detector-roll",
        cause=f"The detector is rolled by {abs(roll):.2g}° in its own plane: the rotation axis "
        f"is at column {line[0]:.1f} in row {rows[0]:.0f}, and at {line[-1]:.1f} in row "
        f"{rows[-1]:.0f}.",
        remedy="Turn each view so that the axis is upright; this finding's fix does.",
        advice="Turn each view so that the axis is upright.",
        label="Straighten the views",
        fix=partial(_upright, roll_deg=roll),
        outcome="Each view was turned back.",
        evidence=Evidence(x_label="Row", y_label="Axis column", x=rows, y=columns, expected=line),
    )


def _axis_by_band(frames: Scan) -> Floats:
    """For bands of rows through the object: their middle row, the axis column, and its error."""
    order = np.argsort(frames.geometry.angles_deg, kind="stable")
    scan = frames.select(order[spread(len(order), _MOST_VIEWS)])
    geometry, strength = scan.geometry, np.abs(scan.data.mean(axis=0)).sum(axis=1)
    shadowed = np.flatnonzero(strength > _FAINTEST_ROW * strength.max())
    if len(shadowed) < _FEWEST_BANDS:
        return np.empty((3, 0))
    parts = np.array_split(np.arange(shadowed[0], shadowed[-1] + 1), min(_BANDS, len(shadowed)))
    bands, found = [slice(part[0], part[-1] + 1) for part in parts], []
    for part, sinogram in zip(parts, slices_of(scan, bands), strict=True):
        row, band = np.average(part, weights=strength[part] + 1e-30), Consistency(sinogram)
        if band.stated is not None:
            column, error = band.stated.axis_column, band.stated.axis_error
        elif band.is_telling and band.mirror.mismatch < 0.5:
            column = band.mirror.column
            error = (
                0.1 if goes_round(geometry) else 0.1 + 0.001 * geometry.columns * band.mirror.gap
            )
        else:
            continue
        # A cone's slanting rays cross other slices in each view, which only a turn evens out.
        slant = 0 if goes_round(geometry) else abs(row_slopes(geometry, row)) * geometry.columns
        found.append((row, column, math.hypot(error, 0.05 * slant, 0.02)))
    return np.reshape(found, (-1, 3)).T


def _upright(scan: Scan, roll_deg: float) -> Scan:
    geometry = scan.geometry
    data: Any = scan.data
    cos, sin = math.cos(math.radians(roll_deg)), math.sin(math.radians(roll_deg))
    aspect = geometry.row_pitch / geometry.column_pitch
    matrix = np.array([[cos, -sin / aspect], [sin * aspect, cos]])
    centre = np.array([central_row(geometry), geometry.axis_column])
    turn = partial(_turned, matrix=matrix, offset=centre - matrix @ centre)
    if scan.is_lazy:
        data = data.rechunk({0: "auto", 1: -1, 2: -1}).map_blocks(turn, meta=data._meta)
    else:
        data = turn(data)
    return noted(scan.replace(data=data), "straighten_views", roll_deg=roll_deg)


def _turned(views: Array, matrix: Floats, offset: Floats) -> Array:
    out = np.empty_like(views)
    for view, turned in zip(views, out, strict=True):
        ndimage.affine_transform(view, matrix, offset, output=turned, order=1, mode="nearest")
    return out
