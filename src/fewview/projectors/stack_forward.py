"""Line integrals through a stack of slices, which share all their geometry across the lanes.

A ray's crossings of a slab of lines are found with lines across the lanes, and then applied to four
vectors of slices in registers.
"""

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import (
    LANES,
    Vector,
    element,
    floor,
    lane_numbers,
    load,
    prefetch,
    scratch,
    smaller,
    spread,
    store,
    store_whole,
)
from fewview.model.checks import Array
from fewview.projectors.ray_table import Bundles, RayTable
from fewview.projectors.sampling import FOUR, clamp, load_four, plus_four, store_four
from fewview.projectors.walk import Lines, Pace, lines_of, walk

_PACE = Pace(slab=LANES, abreast=8, stride=6)  # for the first-level cache


@kernel
def project(
    rays: RayTable,
    bundles: Bundles,
    voxels: Array,
    data: Array,
    span: tuple[int, int],
    first: int,
    last: int,
) -> None:
    for major in range(2):
        lines, chosen = lines_of(voxels, major), (span, (first, last))
        walk(rays, bundles, lines, _PACE, chosen, _sum_ray, (rays, voxels, data))


@inline
def _sum_ray(arguments: tuple, lines: Lines, ray: int, begin: int, end: int) -> None:
    rays, voxels, data = arguments
    path = scratch(LANES, np.int32), scratch(LANES, np.float32), scratch(LANES, np.float32)
    _trace(rays, ray, lane_numbers() + (begin - lines.number // 2), lines.length, path)
    strides = (begin + 1) * lines.line_stride, lines.line_stride, lines.stride
    _add_path(path, end - begin, strides, voxels, data, ray)


@inline
def _trace(rays: RayTable, ray: int, from_middle: Vector, length: int, path: tuple) -> None:
    """Note the cell before each crossing, its weight, and that of the cell after it."""
    crossings = clamp(rays.position[ray] + rays.slope[ray] * from_middle, length + 1)
    cells = smaller(floor(crossings), length)
    far = (crossings - cells) * rays.length[ray]
    store_whole(path[0], 0, cells, 0)
    store(path[1], 0, rays.length[ray] - far)
    store(path[2], 0, far)


@inline
def _add_path(
    path: tuple, count: int, strides: tuple, voxels: Array, data: Array, ray: int
) -> None:
    (cells, near, far), (start, line_stride, stride), depth = path, strides, voxels.shape[2]
    if depth == FOUR:
        # The ray's sum so far is added last, so that nothing waits for it to come from memory.
        for z in range(0, FOUR, LANES):
            prefetch(data, ray * depth + z)
        sums = others = spread(0), spread(0), spread(0), spread(0)
        for n in range(count):
            left = start + n * line_stride + cells[np.uint64(n)] * stride
            sums = plus_four(sums, element(near, n), load_four(voxels, left))
            others = plus_four(others, element(far, n), load_four(voxels, left + stride))
        sums = plus_four(plus_four(sums, 1, others), 1, load_four(data, ray * depth))
        store_four(data, ray * depth, sums)
        return
    for z in range(0, depth, LANES):
        total = load(data, ray * depth + z)
        for n in range(count):
            left = start + n * line_stride + cells[n] * stride + z
            total += near[n] * load(voxels, left) + far[n] * load(voxels, left + stride)
        store(data, ray * depth + z, total)
