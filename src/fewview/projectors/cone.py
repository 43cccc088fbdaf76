"""Joseph's projector for a cone beam, with z across the vector lanes.

At each crossing the blended column of voxels is stretched by the magnification at that depth.
A vector of rows meets a short run of slices, so the stretch is two loads and a permutation.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.layout import aligned_line, padded
from fewview.compute.simd import (
    LANES,
    REACH,
    WINDOW,
    element,
    floor,
    lane,
    lane_numbers,
    load,
    pick,
    spread,
    store,
)
from fewview.compute.threads import split
from fewview.model.checks import Array
from fewview.model.geometry import ConeBeam
from fewview.model.grid import Grid
from fewview.projectors.packing import PackedPair, clear, line_layout
from fewview.projectors.ray_table import Bundles, RayTable
from fewview.projectors.rays import plane_rays
from fewview.projectors.sampling import MARGIN, add_resampled, blend_columns, clamp, hat, pick_far

# Lines of the volume that meet every view while they are in the cache.
_SLAB = 8


class Rise(NamedTuple):
    """At depth t, row r is at slice ``level + t * rate * (r - centre_row)``, counting from 1."""

    level: np.float32
    rate: np.float32
    centre_row: np.float32
    slices: int
    rows: int
    obliquity: Array  # (column, row): a ray's length over that of its path in the plane


def describe_rise(geometry: ConeBeam, grid: Grid) -> Rise:
    in_plane = np.hypot(*plane_rays(geometry[:1])[1][0].T)
    heights = (np.arange(geometry.rows) - geometry.centre_row) * geometry.row_pitch
    obliquity = np.zeros((geometry.columns, padded(geometry.rows)), np.float32)
    obliquity[:, : geometry.rows] = np.hypot(1, heights / in_plane[:, None])
    return Rise(
        level=np.float32(1 - grid.origin[0] / grid.spacing[0]),
        rate=np.float32(geometry.row_pitch / grid.spacing[0]),
        centre_row=np.float32(geometry.centre_row),
        slices=grid.shape[0],
        rows=geometry.rows,
        obliquity=obliquity,
    )


def cone_pair(rays: RayTable, bundles: Bundles, rise: Rise) -> PackedPair:
    def spread_lines(data: Array, voxels: Array) -> None:
        clear(voxels)
        for major in range(2):
            lines = voxels.shape[major] - 2
            task = partial(_adjoint, rays, bundles, rise, data, voxels, major)
            split(task, lines, data.size * lines / 2)

    return PackedPair(partial(_forward, rays, bundles, rise), spread_lines, len(bundles.size))


@inline
def _crossing(rays: RayTable, ray: int, from_middle: float, length: int) -> tuple[int, float]:
    """The cell before a ray's crossing of a line, and the share of the cell after it."""
    position = element(rays.position, ray) + element(rays.slope, ray) * from_middle
    cell = max(min(int(position), length), 0)
    return cell, position - np.float32(cell)


@inline
def _slices_of_rows(
    rays: RayTable, rise: Rise, ray: int, from_middle: float
) -> tuple[float, float]:
    """The slice that row 0 meets on a line, and the step from row to row."""
    step = (rays.depth[ray] + rays.depth_slope[ray] * from_middle) * rise.rate
    return rise.level - step * rise.centre_row, step


@inline
def _weigh(rays: RayTable, rise: Rise, data: Array, ray: int, target: Array, to: int) -> None:
    """Multiply a detector column by the length of its rays' steps."""
    _, columns, rows = data.shape
    start, length = ray % columns * rows, rays.length[ray]
    for row in range(0, rows, LANES):
        lengths = load(rise.obliquity, start + row) * length
        store(target, to + row, load(data, ray * rows + row) * lengths)


@kernel
def _forward(
    rays: RayTable, bundles: Bundles, rise: Rise, voxels: Array, data: Array, first: int, last: int
) -> None:
    depth, rows = voxels.shape[2], data.shape[2]
    blended = aligned_line(depth + 3 * MARGIN)
    for major in range(2):
        lines, length, line_stride, stride = line_layout(voxels, major)
        for slab in range(0, lines, _SLAB):
            for bundle in range(first, last):
                for n in range(bundles.size[bundle] if bundles.major[bundle] == major else 0):
                    ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
                    begin = max(slab, rays.first_line[ray])
                    for line in range(begin, min(slab + _SLAB, rays.end_line[ray])):
                        from_middle = np.float32(line - lines // 2)
                        cell, share = _crossing(rays, ray, from_middle, length)
                        left = (line + 1) * line_stride + cell * stride
                        top, step = _slices_of_rows(rays, rise, ray, from_middle)
                        blend_columns(voxels, left, left + stride, share, depth, blended)
                        add_resampled(blended, rise.slices, top, step, 1, data, ray * rows, rows)
    for bundle in range(first, last):
        for n in range(bundles.size[bundle]):
            ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
            _weigh(rays, rise, data, ray, data, ray * rows)


@kernel
def _adjoint(
    rays: RayTable,
    bundles: Bundles,
    rise: Rise,
    data: Array,
    voxels: Array,
    major: int,
    first: int,
    last: int,
) -> None:
    lines, length, line_stride, stride = line_layout(voxels, major)
    values = aligned_line(2 * data.shape[2] + 2 * WINDOW)
    for slab in range(first, last, _SLAB):
        for bundle in range(len(bundles.size)):
            for n in range(bundles.size[bundle] if bundles.major[bundle] == major else 0):
                ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
                begin = max(slab, rays.first_line[ray])
                end = min(slab + _SLAB, last, rays.end_line[ray])
                if begin < end:
                    _weigh(rays, rise, data, ray, values, 0)
                for line in range(begin, end):
                    from_middle = np.float32(line - lines // 2)
                    cell, share = _crossing(rays, ray, from_middle, length)
                    left = (line + 1) * line_stride + cell * stride
                    top, step = _slices_of_rows(rays, rise, ray, from_middle)
                    _add_rows(values, rise, top, step, voxels, left, left + stride, share)


@inline
def _add_rows(
    values: Array,
    rise: Rise,
    top: float,
    step: float,
    voxels: Array,
    left: int,
    right: int,
    share: float,
) -> None:
    """The transpose of ``add_resampled``: each voxel sums the rows within one slice of it."""
    rows_per_slice = np.float32(1) / step
    taps = math.ceil(min(2 * float(rows_per_slice) - 1e-4, rise.rows))
    furthest = math.ceil((LANES - 1) * rows_per_slice) + 1
    begin = int(min(max(top - 2, 0), rise.slices)) // LANES * LANES
    end = int(min(max(top + step * rise.rows + 1, 0), rise.slices))
    here, shift = lane_numbers() + (begin + 1), 1 - (top + 1) * rows_per_slice
    for z in range(begin, end, LANES):
        rows = clamp(floor(here * rows_per_slice + shift), rise.rows)
        offsets, row = rows - lane(rows, 0), int(lane(rows, 0))
        total = spread(0)
        for tap in range(taps):
            if furthest + taps <= REACH:
                seen = pick(values, row, offsets, tap)
            else:
                seen = pick_far(values, row + tap, offsets, int(lane(offsets, LANES - 1)))
            total += hat(top + step * rows - here) * seen
            rows += 1
        store(voxels, left + z, load(voxels, left + z) + (np.float32(1) - share) * total)
        store(voxels, right + z, load(voxels, right + z) + share * total)
        here += LANES
