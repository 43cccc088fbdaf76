"""Exact line integrals through ellipsoids: each adds its value times the ray's chord."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fewview.compute.jit import kernel
from fewview.compute.memory import require_memory
from fewview.compute.threads import split
from fewview.model.checks import Array
from fewview.model.errors import FewviewError
from fewview.model.geometry import Geometry, require_geometry
from fewview.model.grid import Grid
from fewview.projectors.coverage import central_row
from fewview.projectors.fit import check_fit
from fewview.projectors.rays import plane_rays

Floats = NDArray[np.float64]


def line_integrals(ellipses: Sequence[Any], geometry: Geometry, grid: Grid | None) -> Array:
    require_geometry(geometry)
    if grid is not None:
        check_fit(geometry, grid)
    rows = geometry.rows or 1
    require_memory(geometry.views * geometry.columns * (4 * rows + 32), "The scan")
    heights, rises = np.zeros(rows), np.zeros(rows)
    if not geometry.has_independent_slices:
        rises = (np.arange(rows) - central_row(geometry)) * geometry.row_pitch
    elif geometry.rows is not None:
        heights = (grid or geometry.default_grid()).coordinates(0)
    points, directions = (np.array(vectors, order="C") for vectors in plane_rays(geometry))
    shapes, cuts = _tables(ellipses)
    if geometry.is_divergent:
        _check_source_outside(points[:, 0], shapes)
    data = np.empty((geometry.views, rows, geometry.columns), np.float32)

    def task(start: int, stop: int) -> None:
        part = slice(start, stop)
        _sum_chords(points[part], directions[part], heights, rises, shapes, cuts, data[part])

    split(task, geometry.views, 10 * data.size * len(shapes))
    return data.reshape(geometry.shape)


def _tables(ellipses: Sequence[Any]) -> tuple[Floats, Floats]:
    """Per part: value, centre, the map onto the unit ball; and cuts as (normal, distance)."""
    shapes = np.empty((len(ellipses), 9))
    cuts = np.zeros((len(ellipses), max(len(part.cuts) for part in ellipses), 3))
    cuts[..., 2] = 1.0  # With a normal of zero, this cuts nothing.
    for index, part in enumerate(ellipses):
        a, b, c = (*part.semi_axes, math.inf)[:3]
        cos, sin = math.cos(math.radians(part.angle_deg)), math.sin(math.radians(part.angle_deg))
        shapes[index] = (part.value, *part.centre, cos / a, sin / a, -sin / b, cos / b, 1 / c)
        for cut, (distance, angle) in zip(cuts[index], part.cuts, strict=False):
            cut[:] = math.cos(math.radians(angle)), math.sin(math.radians(angle)), distance
    return shapes, cuts


def _check_source_outside(sources: Floats, shapes: Floats) -> None:
    maps = shapes[:, 4:8].reshape(-1, 2, 2)
    mapped = np.einsum("pij,vpj->vpi", maps, sources[:, None] - shapes[:, 1:3])
    if ((mapped**2).sum(axis=-1) + (shapes[:, 3] * shapes[:, 8]) ** 2 < 1).any():
        raise FewviewError(
            "The source passes through the phantom; make the phantom smaller, or check "
            "source_to_axis and its unit."
        )


@kernel
def _sum_chords(
    points: Floats,
    directions: Floats,
    heights: Floats,
    rises: Floats,
    shapes: Floats,
    cuts: Floats,
    data: Array,
) -> None:
    views, rows, columns = data.shape
    total = np.empty(rows)
    for view in range(views):
        for column in range(columns):
            dx, dy = directions[view, column, 0], directions[view, column, 1]
            total[:] = 0.0
            for part in range(len(shapes)):
                shape = shapes[part]
                x, y = points[view, column, 0] - shape[1], points[view, column, 1] - shape[2]
                pu, pv = shape[4] * x + shape[5] * y, shape[6] * x + shape[7] * y
                du, dv = shape[4] * dx + shape[5] * dy, shape[6] * dx + shape[7] * dy
                speed = du * du + dv * dv
                # Measured from its closest approach, a ray from a far source loses no digits.
                closest = -(pu * du + pv * dv) / speed
                room = 1.0 - (pu * dv - pv * du) ** 2 / speed
                if room <= 0.0:
                    continue
                x, y = x + closest * dx, y + closest * dy
                first, last = -1e300, 1e300
                for cut in cuts[part]:
                    slope, slack = cut[0] * dx + cut[1] * dy, cut[2] - cut[0] * x - cut[1] * y
                    if slope > 0.0:
                        last = min(last, slack / slope)
                    elif slope < 0.0:
                        first = max(first, slack / slope)
                    elif slack <= 0.0:
                        last = -1e300
                for row in range(rows):
                    pw = (heights[row] + closest * rises[row] - shape[3]) * shape[8]
                    dw = rises[row] * shape[8]
                    square = speed + dw * dw
                    half = math.sqrt(max(room * square - speed * pw * pw, 0.0)) / square
                    middle = -pw * dw / square
                    chord = min(middle + half, last) - max(middle - half, first)
                    total[row] += shape[0] * max(chord, 0.0)
            for row in range(rows):
                data[view, row, column] = total[row] * math.sqrt(dx**2 + dy**2 + rises[row] ** 2)
