"""The image half of a primal-dual iteration with total variation and non-negativity.

The penalty of a voxel with gradient size s is Huber's: s² / (2 smoothing) up to ``smoothing``,
and linear beyond. With an ``edge`` size, its slope is lowered by edge / (edge + s), s being taken
from the current image: the reweighting that minimises edge * log(1 + s / edge).
"""

import math
from dataclasses import dataclass

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.layout import aligned_zeros
from fewview.compute.simd import LANES, Vector, larger, load, magnitude, root, spread, store
from fewview.model.checks import Array
from fewview.penalties.stencil import (
    Stencil,
    find_neighbours,
    is_interior,
    over_rows,
    read,
    squared_norm,
    write,
)
from fewview.penalties.total_variation import find_links, flow_and_coupling, squared_size

MOST_DUALS = 8
LEAST_SMOOTHING = 0.01


@dataclass
class Shape:
    """How the penalty grows with the gradient; it may change between iterations."""

    smoothing: float = 0.0
    edge: float = math.inf
    anisotropic: bool = False


class DualSteps:
    """Exact: one dual variable for each direction."""

    data_share = 0.5

    def __init__(self, stencil: Stencil, shape: Shape, support: Array) -> None:
        self.shape = shape
        self._stencil, self._support = stencil, support
        self._duals = aligned_zeros((len(stencil.scales), *stencil.shape))
        self._squared_norm = squared_norm(stencil)

    def update(self, anchor: Array, work: Array, image: Array, step: float, relax: float) -> None:
        stencil, shape, single = self._stencil, self.shape, np.float32
        rates = single(step), single(relax)
        over_rows(_descend, stencil, self._duals, self._support, anchor, work, image, rates)
        dual_step = (1 - self.data_share) / (step * self._squared_norm)
        values = tuple(map(single, (dual_step, relax, shape.smoothing, 1 / shape.edge)))
        over_rows(_ascend, stencil, self._duals, work, image, values, shape.anisotropic)


class DiffusionSteps:
    """For many directions: one conductance per voxel stands in for all its dual variables.

    The conductances come from the previous image, which makes the proximal step linear; a few
    Chebyshev-accelerated Jacobi sweeps solve it. It converges to the same minimiser, but needs
    some smoothing.
    """

    data_share = 1.0
    _SWEEPS = 4

    def __init__(self, stencil: Stencil, shape: Shape, support: Array) -> None:
        self.shape = shape
        self._stencil, self._support = stencil, support
        self._conductance = aligned_zeros(stencil.shape)
        self._other = aligned_zeros(stencil.shape)

    def update(self, anchor: Array, work: Array, image: Array, step: float, relax: float) -> None:
        stencil, single = self._stencil, np.float32
        smoothing = max(self.shape.smoothing, LEAST_SMOOTHING)
        values = single(step), single(smoothing), single(1 / self.shape.edge)
        over_rows(_conduct, stencil, image, anchor, work, values, self._conductance)
        coupling = 2 * step * float(np.square(stencil.scales).sum()) / smoothing
        radius = coupling / (1 + coupling)
        current, previous, push = image, self._other.reshape(image.shape), 1.0
        for sweep in range(self._SWEEPS):
            arrays = self._conductance, self._support, work, current, previous
            over_rows(_sweep, stencil, *arrays, single(push))
            current, previous = previous, current
            push = 1 / (1 - radius**2 * (push / 4 if sweep else 1 / 2))
        over_rows(_extrapolate, stencil, anchor, work, image, single(relax))


def tv_steps(stencil: Stencil, shape: Shape, support: Array) -> DualSteps | DiffusionSteps:
    """The steps that suit a stencil. ``support`` is (y, x): 1 where the object may be, else 0."""
    kind = DualSteps if len(stencil.scales) <= MOST_DUALS else DiffusionSteps
    return kind(stencil, shape, support)


@inline
def _move_on(
    new: Vector, anchor: Array, work: Array, index: int, x: int, width: int, relax: float
) -> None:
    interior = is_interior(x, width)
    old = read(anchor, index, x, width, new, interior)
    write(work, index, x, width, 2 * new - old, interior)
    write(anchor, index, x, width, _flushed(old + relax * (new - old)), interior)


@inline
def _flushed(values: Vector) -> Vector:
    """Round what has decayed to nearly nothing to 0, before it becomes a slow subnormal."""
    return (values + 1e-12) - 1e-12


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
            _move_on(new, anchor, work, index, x, width, relax)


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
                write(duals, at, x, width, _flushed(old + relax * (dual * shrink - old)), interior)


@inline
def _shrinkage(size: Vector, tightening: Vector, damping: float) -> Vector:
    """The factor that takes a dual of ``size`` into the ball of radius ``1 / tightening``."""
    return 1 / larger(size * tightening, 1 + damping * tightening)


@kernel
def _conduct(
    stencil: Stencil,
    image: Array,
    anchor: Array,
    work: Array,
    values: tuple[float, ...],
    conductance: Array,
    first: int,
    last: int,
) -> None:
    """Find the conductances, and turn ``work`` into the image that the proximal step smooths."""
    step, smoothing, per_edge = values
    width, zero = stencil.shape[2], spread(0)
    jumps, scales = np.empty(len(stencil.scales), np.int64), np.empty_like(stencil.scales)
    for row in range(first, last):
        find_neighbours(stencil, row, 1, jumps, scales)
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            size = root(squared_size(stencil, jumps, scales, image, index, x))
            result = step / (larger(size, smoothing) * (1 + size * per_edge))
            write(conductance, index, x, width, result, interior)
            slope = read(work, index, x, width, zero, interior)
            rough = read(anchor, index, x, width, zero, interior) - step * slope
            write(work, index, x, width, rough, interior)


@kernel
def _sweep(
    stencil: Stencil,
    conductance: Array,
    support: Array,
    rough: Array,
    current: Array,
    previous: Array,
    push: float,
    first: int,
    last: int,
) -> None:
    (_, height, width), count, zero = stencil.shape, len(stencil.scales), spread(0)
    jumps, squares = np.empty((2, count), np.int64), np.empty((2, count), np.float32)
    for row in range(first, last):
        find_links(stencil, row, jumps, squares)
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            flow, coupling = flow_and_coupling(
                stencil, jumps, squares, current, conductance, index, x
            )
            here = read(current, index, x, width, zero, interior)
            gap = read(rough, index, x, width, zero, interior) - here - flow
            old = read(previous, index, x, width, zero, interior)
            new = larger(_flushed(old + push * (here + gap / (1 + coupling) - old)), 0)
            new *= read(support, row % height * width + x, x, width, zero, interior)
            write(previous, index, x, width, new, interior)


@kernel
def _extrapolate(
    stencil: Stencil, anchor: Array, work: Array, image: Array, relax: float, first: int, last: int
) -> None:
    width = stencil.shape[2]
    for row in range(first, last):
        for x in range(0, width, LANES):
            new = read(image, row * width + x, x, width, spread(0), is_interior(x, width))
            _move_on(new, anchor, work, row * width + x, x, width, relax)
