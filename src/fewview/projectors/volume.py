"""Joseph's projector for volumes, with z across the vector lanes.

All rows of a detector column share one path in the plane. So the volume is packed as (y, x, z) and
the data as (ray, row), and each crossing blends two whole columns of voxels. For a stack of slices
that is all; a cone beam then stretches the blended column by the magnification at that depth.
Work goes slab by slab, so that a few lines of the volume meet every view while in the cache.
"""

import math
from typing import NamedTuple

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.layout import aligned_zeros, padded, transpose_planes
from fewview.compute.simd import (
    LANES,
    WINDOW,
    floor,
    gather,
    lane,
    lane_numbers,
    load,
    pick,
    spread,
    store,
)
from fewview.compute.threads import split
from fewview.model.checks import Array
from fewview.model.geometry import ConeBeam, Geometry
from fewview.model.grid import Grid
from fewview.projectors.ray_table import Bundles, RayTable
from fewview.projectors.rays import plane_rays
from fewview.projectors.sampling import add_resampled, blend_columns, clamp, hat

_SLAB = 8


class Rise(NamedTuple):
    """At depth t, row r is at slice ``level + t * rate * (r - centre_row)``, counting from 1."""

    is_cone: bool
    level: np.float32
    rate: np.float32
    centre_row: np.float32
    slices: int
    rows: int
    obliquity: Array  # (column, row): a ray's length over that of its path in the plane


def describe_rise(geometry: Geometry, grid: Grid) -> Rise:
    slices, rows = grid.shape[0], geometry.shape[1]
    obliquity = np.zeros((geometry.columns, padded(rows)), np.float32)
    obliquity[:, :rows] = 1
    centre = 0.0
    if isinstance(geometry, ConeBeam):
        centre = geometry.centre_row
        in_plane = np.hypot(*plane_rays(geometry[:1])[1][0].T)
        heights = (np.arange(rows) - centre) * geometry.row_pitch
        obliquity[:, :rows] = np.hypot(1, heights / in_plane[:, None])
    return Rise(
        is_cone=isinstance(geometry, ConeBeam),
        level=np.float32(1 - grid.origin[0] / grid.spacing[0]),
        rate=np.float32(geometry.row_pitch / grid.spacing[0]),
        centre_row=np.float32(centre),
        slices=slices,
        rows=rows,
        obliquity=obliquity,
    )


def forward(rays: RayTable, bundles: Bundles, rise: Rise, volume: Array, out: Array) -> None:
    voxels, voxels_inside = _packed_volume(volume.shape)
    data, data_inside = _packed_data(out.shape)
    transpose_planes(volume.transpose(1, 0, 2), voxels_inside)
    split(
        lambda first, last: _forward(rays, bundles, rise, voxels, data, first, last),
        len(bundles.size),
        out.size * max(volume.shape[1:]) / 4,
    )
    transpose_planes(data_inside, out)


def adjoint(rays: RayTable, bundles: Bundles, rise: Rise, projections: Array, out: Array) -> None:
    voxels, voxels_inside = _packed_volume(out.shape)
    data, data_inside = _packed_data(projections.shape)
    transpose_planes(projections, data_inside)

    def add_bundles(major: int) -> None:
        lines = out.shape[1 + major]
        split(
            lambda first, last: _adjoint(rays, bundles, rise, major, data, voxels, first, last),
            lines,
            projections.size * lines / 4,
        )

    add_bundles(0)
    add_bundles(1)
    transpose_planes(voxels_inside, out.transpose(1, 0, 2))


def _packed_volume(shape: tuple[int, ...]) -> tuple[Array, Array]:
    slices, height, width = shape
    voxels = aligned_zeros((height + 2, width + 2, padded(slices)))
    return voxels, voxels[1:-1, 1:-1, :slices]


def _packed_data(shape: tuple[int, ...]) -> tuple[Array, Array]:
    views, rows, columns = shape
    data = aligned_zeros((views, columns, padded(rows)))
    return data, data[..., :rows]


@inline
def _axes(voxels: Array, major: int) -> tuple[int, int, int, int]:
    """The number of lines and of voxels on a line, and the strides between each."""
    height, width, depth = voxels.shape
    if major == 0:
        return height - 2, width - 2, width * depth, depth
    return width - 2, height - 2, depth, width * depth


@inline
def _crossing(rays: RayTable, ray: int, from_middle: float, length: int) -> tuple[int, float]:
    position = max(rays.position[ray] + rays.slope[ray] * from_middle, np.float32(0))
    cell = min(int(position), length)
    return cell, position - np.float32(cell)


@inline
def _slices_of_rows(
    rays: RayTable, rise: Rise, ray: int, from_middle: float
) -> tuple[float, float]:
    """The slice that row 0 meets on a line, and the step from row to row."""
    step = (rays.depth[ray] + rays.depth_slope[ray] * from_middle) * rise.rate
    return rise.level - step * rise.centre_row, step


@kernel
def _forward(
    rays: RayTable, bundles: Bundles, rise: Rise, voxels: Array, data: Array, first: int, last: int
) -> None:
    depth, (_, columns, rows) = voxels.shape[2], data.shape
    blended = np.zeros(depth + 2 * WINDOW, np.float32)
    for major in range(2):
        lines, length, line_stride, stride = _axes(voxels, major)
        for slab in range(0, lines, _SLAB):
            for bundle in range(first, last):
                if bundles.major[bundle] != major:
                    continue
                for n in range(bundles.size[bundle]):
                    ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
                    begin = max(slab, rays.first_line[ray])
                    for line in range(begin, min(slab + _SLAB, rays.end_line[ray])):
                        from_middle = np.float32(line - lines // 2)
                        cell, share = _crossing(rays, ray, from_middle, length)
                        left = (line + 1) * line_stride + cell * stride
                        if rise.is_cone:
                            top, step = _slices_of_rows(rays, rise, ray, from_middle)
                            blend_columns(voxels, left, left + stride, share, depth, blended)
                            add_resampled(
                                blended, rise.slices, top, step, 1, data, ray * rows, rows
                            )
                        else:
                            for z in range(0, depth, LANES):
                                total = load(data, ray * rows + z)
                                total += (1 - share) * load(voxels, left + z)
                                total += share * load(voxels, left + stride + z)
                                store(data, ray * rows + z, total)
    for bundle in range(first, last):
        for n in range(bundles.size[bundle]):
            ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
            _weigh(rays, rise, data, ray, columns, data, ray * rows)


@inline
def _weigh(
    rays: RayTable, rise: Rise, data: Array, ray: int, columns: int, target: Array, to: int
) -> None:
    """Multiply a detector column by the length of its rays' steps."""
    rows = data.shape[2]
    for row in range(0, rows, LANES):
        lengths = load(rise.obliquity, ray % columns * rows + row) * rays.length[ray]
        store(target, to + row, load(data, ray * rows + row) * lengths)


@kernel
def _adjoint(
    rays: RayTable,
    bundles: Bundles,
    rise: Rise,
    major: int,
    data: Array,
    voxels: Array,
    first: int,
    last: int,
) -> None:
    depth, (_, columns, rows) = voxels.shape[2], data.shape
    lines, length, line_stride, stride = _axes(voxels, major)
    values = np.zeros(2 * rows + 2 * WINDOW, np.float32)
    for slab in range(first, last, _SLAB):
        for bundle in range(len(bundles.size)):
            if bundles.major[bundle] != major:
                continue
            for n in range(bundles.size[bundle]):
                ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
                begin = max(slab, rays.first_line[ray])
                end = min(slab + _SLAB, last, rays.end_line[ray])
                if begin < end:
                    _weigh(rays, rise, data, ray, columns, values, 0)
                for line in range(begin, end):
                    from_middle = np.float32(line - lines // 2)
                    cell, share = _crossing(rays, ray, from_middle, length)
                    left = (line + 1) * line_stride + cell * stride
                    if rise.is_cone:
                        top, step = _slices_of_rows(rays, rise, ray, from_middle)
                        _add_rows(values, rise, top, step, voxels, left, left + stride, share)
                    else:
                        for z in range(0, depth, LANES):
                            _share_out(load(values, z), voxels, left + z, left + stride + z, share)


@inline
def _share_out(values: Array, voxels: Array, left: int, right: int, share: float) -> None:
    store(voxels, left, load(voxels, left) + (np.float32(1) - share) * values)
    store(voxels, right, load(voxels, right) + share * values)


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
    taps = math.ceil(min(2 * rows_per_slice - 1e-4, rise.rows))
    near = (LANES - 1) * rows_per_slice + 1 + taps < WINDOW
    begin = int(min(max(top - 2, 0), rise.slices)) // LANES * LANES
    end = int(min(max(top + step * rise.rows + 1, 0), rise.slices))
    here = lane_numbers() + (begin + 1)
    for z in range(begin, end, LANES):
        rows = clamp(floor(here * rows_per_slice + (1 - (top + 1) * rows_per_slice)), rise.rows)
        offsets, row = rows - lane(rows, 0), int(lane(rows, 0))
        total = spread(0)
        for tap in range(taps):
            seen = pick(values, row, offsets, tap) if near else gather(values, row, offsets, tap)
            total += hat(top + step * rows - here) * seen
            rows += 1
        _share_out(total, voxels, left + z, right + z, share)
        here += LANES
