"""Line integrals through a stack of slices, which share all their geometry across the lanes.

A ray's crossings of a slab of lines are found with lines across the lanes, and then applied to four
vectors of slices in registers. Neighbouring views move along the slab abreast, so that its voxels
serve them all from the first-level cache.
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
from fewview.projectors.packing import line_layout
from fewview.projectors.ray_table import Bundles, RayTable
from fewview.projectors.sampling import FOUR, clamp, load_four, plus_four, store_four

_ABREAST = 8  # bundles
_STRIDE = 6  # voxels along the slab


@kernel
def project(
    rays: RayTable, bundles: Bundles, voxels: Array, data: Array, first: int, last: int
) -> None:
    done = scratch(_ABREAST, np.int64)
    for major in range(2):
        lines, length, _, _ = layout = line_layout(voxels, major)
        for slab in range(0, lines, LANES):
            for group in range(first, last, _ABREAST):
                for n in range(_ABREAST):
                    done[n] = 0
                # No ray that touches the slab is further beyond its end at the middle line.
                for front in range(0, length + LANES + _STRIDE, _STRIDE):
                    for n in range(min(_ABREAST, last - group)):
                        if bundles.major[group + n] == major:
                            place = layout, slab, front
                            done[n] = _advance(
                                rays, bundles, group + n, done[n], place, voxels, data
                            )


@inline
def _advance(
    rays: RayTable,
    bundles: Bundles,
    bundle: int,
    done: int,
    place: tuple,
    voxels: Array,
    data: Array,
) -> int:
    """Add a slab to a bundle's rays up to a front; give how many of them are then done."""
    (lines, length, line_stride, stride), slab, front = place
    path = scratch(LANES, np.int32), scratch(LANES, np.float32), scratch(LANES, np.float32)
    middle = np.float32(slab + LANES // 2 - lines // 2)
    for n in range(done, bundles.size[bundle]):
        ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
        span = max(rays.first_line[ray] - slab, 0), min(rays.end_line[ray] - slab, LANES)
        if span[0] < span[1]:
            if rays.position[ray] + rays.slope[ray] * middle > front:
                return n
            _trace(rays, ray, lane_numbers() + (slab - lines // 2), length, path)
            _add_path(
                path, span, ((slab + 1) * line_stride, line_stride, stride), voxels, data, ray
            )
    return bundles.size[bundle]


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
    path: tuple, span: tuple, strides: tuple, voxels: Array, data: Array, ray: int
) -> None:
    (cells, near, far), (start, line_stride, stride), depth = path, strides, voxels.shape[2]
    if depth == FOUR:
        # The ray's sum so far is added last, so that nothing waits for it to come from memory.
        for z in range(0, FOUR, LANES):
            prefetch(data, ray * depth + z)
        sums = others = spread(0), spread(0), spread(0), spread(0)
        for n in range(span[0], span[1]):
            left = start + n * line_stride + cells[np.uint64(n)] * stride
            sums = plus_four(sums, element(near, n), load_four(voxels, left))
            others = plus_four(others, element(far, n), load_four(voxels, left + stride))
        sums = plus_four(plus_four(sums, 1, others), 1, load_four(data, ray * depth))
        store_four(data, ray * depth, sums)
        return
    for z in range(0, depth, LANES):
        total = load(data, ray * depth + z)
        for n in range(span[0], span[1]):
            left = start + n * line_stride + cells[n] * stride + z
            total += near[n] * load(voxels, left) + far[n] * load(voxels, left + stride)
        store(data, ray * depth + z, total)
