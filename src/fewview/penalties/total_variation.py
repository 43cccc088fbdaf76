"""Total variation in any number of directions: each voxel's share of it, and its gradient.

Every penalty that is a function of each voxel's gradient size has the same gradient: with a
conductance k = (the function's slope) / size, it is the sum over neighbours of
c² (f - f_n) (k + k_n). That takes two passes, and no volume per direction.
"""

from functools import partial

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import LANES, Vector, spread
from fewview.compute.threads import split
from fewview.model.checks import Array
from fewview.penalties import full_stencil
from fewview.penalties.stencil import Stencil, find_neighbours, is_interior, over_rows, read, write


def gradient(
    stencil: Stencil, image: Array, epsilon: float, conductance: Array, out: Array
) -> None:
    """That of the sum of ``sqrt(size² + epsilon²)``; ``conductance`` is an image to work in."""
    if stencil.shape[0] > 1 and full_stencil.is_full(stencil):
        task = partial(full_stencil.gradient, stencil, image, np.float32(epsilon), conductance, out)
        split(task, stencil.shape[0], 2 * image.size * len(stencil.scales))
    else:
        _fill_sizes(stencil, image, epsilon, conductance, invert=True)
        outflow(stencil, image, conductance, out)


def gradient_size(
    stencil: Stencil, image: Array, epsilon: float = 0.0, out: Array | None = None
) -> Array:
    """``sqrt(size² + epsilon²)`` at each voxel."""
    out = np.empty_like(image) if out is None else out
    _fill_sizes(stencil, image, epsilon, out, invert=False)
    return out


def outflow(stencil: Stencil, image: Array, conductance: Array, out: Array | None = None) -> Array:
    """The gradient of half the sum of ``conductance * size²``, with the conductance held fixed."""
    out = np.empty_like(image) if out is None else out
    row_kernel = full_stencil.outflow if full_stencil.is_full(stencil) else _outflow
    over_rows(row_kernel, stencil, image, conductance, out)
    return out


def _fill_sizes(
    stencil: Stencil, image: Array, epsilon: float, out: Array, *, invert: bool
) -> None:
    row_kernel = full_stencil.sizes if full_stencil.is_full(stencil) else _sizes
    over_rows(row_kernel, stencil, image, np.float32(epsilon), invert, out)


@inline
def _squared_size(
    stencil: Stencil, jumps: Array, scales: Array, image: Array, index: int, x: int
) -> Vector:
    width = stencil.shape[2]
    interior = is_interior(x, width)
    here = read(image, index, x, width, spread(0), interior)
    total = spread(0)
    for n in range(len(scales)):
        there = read(image, index + jumps[n], x + stencil.offsets[n, 2], width, here, interior)
        difference = (here - there) * scales[n]
        total += difference * difference
    return total


@kernel
def _sizes(
    stencil: Stencil, image: Array, epsilon: float, invert: bool, out: Array, first: int, last: int
) -> None:
    width = stencil.shape[2]
    jumps, scales = np.empty(len(stencil.scales), np.int64), np.empty_like(stencil.scales)
    for row in range(first, last):
        find_neighbours(stencil, row, 1, jumps, scales)
        for x in range(0, width, LANES):
            index = row * width + x
            squares = _squared_size(stencil, jumps, scales, image, index, x)
            at = index, x, width, is_interior(x, width)
            full_stencil.write_size((epsilon, invert, out), at, squares)


@kernel
def _outflow(
    stencil: Stencil, image: Array, conductance: Array, out: Array, first: int, last: int
) -> None:
    width, count, zero = stencil.shape[2], len(stencil.scales), spread(0)
    jumps, scales = np.empty((2, count), np.int64), np.empty((2, count), np.float32)
    for row in range(first, last):
        find_neighbours(stencil, row, 1, jumps[0], scales[0])
        find_neighbours(stencil, row, -1, jumps[1], scales[1])
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            here = read(image, index, x, width, zero, interior)
            own, flow = read(conductance, index, x, width, zero, interior), zero
            for n in range(count):
                at, beside = index + jumps[0, n], x + stencil.offsets[n, 2]
                link = scales[0, n] * scales[0, n] * own
                flow += link * (here - read(image, at, beside, width, here, interior))
                # The voxel that has this one as its neighbour n.
                at, beside = index + jumps[1, n], x - stencil.offsets[n, 2]
                link = (
                    scales[1, n]
                    * scales[1, n]
                    * read(conductance, at, beside, width, zero, interior)
                )
                flow += link * (here - read(image, at, beside, width, here, interior))
            write(out, index, x, width, flow, interior)
