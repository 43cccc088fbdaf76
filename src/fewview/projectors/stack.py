"""Joseph's projector for a stack of slices, which share all their geometry across the lanes.

Four vectors of slices stay in registers while a ray crosses a slab, so that the scalar work of a
crossing is spread over all four and the ray's sum is stored once.
"""

from functools import partial

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import LANES, Vector, element, load, store
from fewview.model.checks import Array
from fewview.projectors.packing import SLAB, PackedPair, crossing, line_layout
from fewview.projectors.ray_table import Bundles, RayTable

_FOUR = 4 * LANES
Four = tuple[Vector, Vector, Vector, Vector]


def stack_pair(rays: RayTable, bundles: Bundles) -> PackedPair:
    kernels = partial(_forward, rays, bundles), partial(_adjoint, rays, bundles)
    return PackedPair(*kernels, len(bundles.size))


@inline
def _load_four(values: Array, at: int) -> Four:
    return (
        load(values, at),
        load(values, at + LANES),
        load(values, at + 2 * LANES),
        load(values, at + 3 * LANES),
    )


@inline
def _store_four(values: Array, at: int, four: Four) -> None:
    store(values, at, four[0])
    store(values, at + LANES, four[1])
    store(values, at + 2 * LANES, four[2])
    store(values, at + 3 * LANES, four[3])


@inline
def _plus(a: Four, share: float, b: Four) -> Four:
    return a[0] + share * b[0], a[1] + share * b[1], a[2] + share * b[2], a[3] + share * b[3]


@inline
def _link(
    rays: RayTable, ray: int, line: int, layout: tuple[int, int, int, int]
) -> tuple[int, float, int, float]:
    """The two voxel columns beside a crossing, each with its weight."""
    lines, length, line_stride, stride = layout
    cell, share = crossing(rays, ray, np.float32(line - lines // 2), length)
    left, step = (line + 1) * line_stride + cell * stride, element(rays.length, ray)
    return left, step - share * step, left + stride, share * step


@kernel
def _forward(
    rays: RayTable, bundles: Bundles, voxels: Array, data: Array, first: int, last: int
) -> None:
    depth = voxels.shape[2]
    for major in range(2):
        layout = line_layout(voxels, major)
        for slab in range(0, layout[0], SLAB):
            for bundle in range(first, last):
                for n in range(bundles.size[bundle] if bundles.major[bundle] == major else 0):
                    ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
                    begin, end = (
                        max(slab, rays.first_line[ray]),
                        min(slab + SLAB, rays.end_line[ray]),
                    )
                    if begin >= end:
                        continue
                    for z in range(0, depth - _FOUR + 1, _FOUR):
                        sums = _load_four(data, ray * depth + z)
                        for line in range(begin, end):
                            left, near, right, far = _link(rays, ray, line, layout)
                            sums = _plus(sums, near, _load_four(voxels, left + z))
                            sums = _plus(sums, far, _load_four(voxels, right + z))
                        _store_four(data, ray * depth + z, sums)
                    for z in range(depth - depth % _FOUR, depth, LANES):
                        total = load(data, ray * depth + z)
                        for line in range(begin, end):
                            left, near, right, far = _link(rays, ray, line, layout)
                            total += near * load(voxels, left + z) + far * load(voxels, right + z)
                        store(data, ray * depth + z, total)


@kernel
def _adjoint(
    rays: RayTable, bundles: Bundles, data: Array, voxels: Array, major: int, first: int, last: int
) -> None:
    depth, layout = voxels.shape[2], line_layout(voxels, major)
    for slab in range(first, last, SLAB):
        for bundle in range(len(bundles.size)):
            for n in range(bundles.size[bundle] if bundles.major[bundle] == major else 0):
                ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
                begin = max(slab, rays.first_line[ray])
                end = min(slab + SLAB, last, rays.end_line[ray])
                if begin >= end:
                    continue
                for z in range(0, depth - _FOUR + 1, _FOUR):
                    values = _load_four(data, ray * depth + z)
                    for line in range(begin, end):
                        left, near, right, far = _link(rays, ray, line, layout)
                        _store_four(
                            voxels, left + z, _plus(_load_four(voxels, left + z), near, values)
                        )
                        _store_four(
                            voxels, right + z, _plus(_load_four(voxels, right + z), far, values)
                        )
                for z in range(depth - depth % _FOUR, depth, LANES):
                    value = load(data, ray * depth + z)
                    for line in range(begin, end):
                        left, near, right, far = _link(rays, ray, line, layout)
                        store(voxels, left + z, load(voxels, left + z) + near * value)
                        store(voxels, right + z, load(voxels, right + z) + far * value)
