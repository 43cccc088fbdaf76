"""The order in which rays cross a packed volume, chosen for the cache.

The lines are taken a slab at a time. Several views move along the slab abreast, so that a few of
its voxel columns serve them all before the next are fetched.
"""

from typing import Any, NamedTuple

import numpy as np

from fewview.compute.jit import inline
from fewview.compute.simd import scratch
from fewview.model.checks import Array
from fewview.projectors.ray_table import Bundles, RayTable

_MOST_ABREAST = 64


class Pace(NamedTuple):
    slab: int  # lines
    abreast: int  # bundles, at most 64
    stride: int  # voxels along the slab


class Lines(NamedTuple):
    """Those of a packed volume along one major axis."""

    major: int
    number: int
    length: int
    line_stride: int
    stride: int  # between the voxel columns of a line


@inline
def lines_of(voxels: Array, major: int) -> Lines:
    height, width, depth = voxels.shape
    if major == 0:
        return Lines(major, height - 2, width - 2, width * depth, depth)
    return Lines(major, width - 2, height - 2, depth, width * depth)


@inline
def walk(
    rays: RayTable,
    bundles: Bundles,
    lines: Lines,
    pace: Pace,
    chosen: tuple[tuple[int, int], tuple[int, int]],
    visit: Any,
    arguments: tuple,
) -> None:
    """Call ``visit(arguments, lines, ray, begin, end)`` for each ray's lines in each slab.

    ``chosen`` gives the ranges of lines and of bundles. Whichever lines those are, each meets its
    rays in the same order, so sums do not depend on how threads share them out.
    """
    (own, wanted), done = chosen, scratch(_MOST_ABREAST, np.int64)
    for slab in range(own[0] // pace.slab * pace.slab, min(own[1], lines.number), pace.slab):
        top, bottom = max(slab, own[0]), min(slab + pace.slab, own[1])
        middle = np.float32(slab + pace.slab // 2 - lines.number // 2)
        for group in range(wanted[0], wanted[1], pace.abreast):
            for n in range(pace.abreast):
                done[n] = 0
            # No ray that touches the slab is further beyond its end at the middle line.
            for front in range(0, lines.length + pace.slab + 2 * pace.stride, pace.stride):
                for bundle in range(group, min(group + pace.abreast, wanted[1])):
                    n = done[bundle - group]
                    while n < bundles.size[bundle] and bundles.major[bundle] == lines.major:
                        ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
                        begin, end = max(top, rays.first_line[ray]), min(bottom, rays.end_line[ray])
                        if begin < end:
                            if rays.position[ray] + rays.slope[ray] * middle > front:
                                break
                            visit(arguments, lines, ray, begin, end)
                        n += 1
                    done[bundle - group] = n
