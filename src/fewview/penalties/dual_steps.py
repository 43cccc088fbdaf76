"""The primal-dual iteration's step for total variation in a few directions."""

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.layout import aligned_zeros
from fewview.compute.simd import LANES, Vector, larger, load, magnitude, root, spread, store
from fewview.model.checks import Array
from fewview.penalties.proximal import Shape, flushed, move_on
from fewview.penalties.stencil import (
    Stencil,
    find_neighbours,
    is_interior,
    over_rows,
    read,
    squared_norm,
    write,
)
from fewview.penalties.total_variation import squared_size


class DualSteps:
    """Exact: one dual variable for each direction."""

    data_share = 0.5
    most_relaxation = 1.85

    def __init__(self, stencil: Stencil, shape: Shape, support: Array) -> None:
        self.shape = shape
        self._stencil, self._support = stencil, support
        self.duals = aligned_zeros((len(stencil.scales), *stencil.shape))
        self._squared_norm = squared_norm(stencil)

    def update(self, anchor: Array, work: Array, image: Array, step: float, relax: float) -> None:
        stencil, shape, single = self._stencil, self.shape, np.float32
        rates = single(step), single(relax)
        over_rows(_descend, stencil, self.duals, self._support, anchor, work, image, rates)
        dual_step = (1 - self.data_share) / (step * self._squared_norm)
        values = tuple(map(single, (dual_step, relax, shape.smoothing, 1 / shape.edge)))
        over_rows(_ascend, stencil, self.duals, work, image, values, shape.anisotropic)


@kernel
def _descend(
    stencil: Stencil,
    duals: Array,
    support: Array,
    anchor: Array,
    work: Array,
    image: Array,
    rates: tuple[float, float],
    first: int,
    last: int,
) -> None:
    step, relax = rates
    (_, height, width), zero = stencil.shape, spread(0)
    jumps, scales = np.empty(len(stencil.scales), np.int64), np.empty_like(stencil.scales)
    for row in range(first, last):
        find_neighbours(stencil, row, -1, jumps, scales)
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            slope = read(work, index, x, width, zero, interior)
            for n in range(len(scales)):
                at, beside = n * image.size + index, x - stencil.offsets[n, 2]
                slope += stencil.scales[n] * read(duals, at, x, width, zero, interior)
                slope -= scales[n] * read(duals, at + jumps[n], beside, width, zero, interior)
            new = larger(read(anchor, index, x, width, zero, interior) - step * slope, 0)
            new *= read(support, row % height * width + x, x, width, zero, interior)
            write(image, index, x, width, new, interior)
            move_on(new, anchor, work, index, x, width, relax)


@kernel
def _ascend(
    stencil: Stencil,
    duals: Array,
    ahead: Array,
    image: Array,
    values: tuple[float, ...],
    anisotropic: bool,
    first: int,
    last: int,
) -> None:
    step, relax, smoothing, per_edge = values
    width, count, zero = stencil.shape[2], len(stencil.scales), spread(0)
    jumps, scales = np.empty(count, np.int64), np.empty(count, np.float32)
    trial = np.empty(count * LANES, np.float32)
    for row in range(first, last):
        find_neighbours(stencil, row, 1, jumps, scales)
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            here, total = read(ahead, index, x, width, zero, interior), zero
            for n in range(count):
                beside = x + stencil.offsets[n, 2]
                difference = here - read(ahead, index + jumps[n], beside, width, here, interior)
                dual = read(duals, n * image.size + index, x, width, zero, interior)
                dual += step * scales[n] * difference
                store(trial, n * LANES, dual)
                total += dual * dual
            shrink, here = zero, read(image, index, x, width, zero, interior)
            if not anisotropic:
                size = zero
                if per_edge > 0:
                    size = root(squared_size(stencil, jumps, scales, image, index, x))
                shrink = _shrinkage(root(total), 1 + size * per_edge, step * smoothing)
            for n in range(count):
                at, dual = n * image.size + index, load(trial, n * LANES)
                if anisotropic:
                    beside = x + stencil.offsets[n, 2]
                    there = read(image, index + jumps[n], beside, width, here, interior)
                    size = magnitude(here - there) * scales[n]
                    shrink = _shrinkage(magnitude(dual), 1 + size * per_edge, step * smoothing)
                old = read(duals, at, x, width, zero, interior)
                write(duals, at, x, width, flushed(old + relax * (dual * shrink - old)), interior)


@inline
def _shrinkage(size: Vector, tightening: Vector, damping: float) -> Vector:
    """The factor that takes a dual of ``size`` into the ball of radius ``1 / tightening``."""
    return 1 / larger(size * tightening, 1 + damping * tightening)
