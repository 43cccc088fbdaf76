"""The primal-dual iteration's step for total variation in 26 directions."""

import numpy as np

from fewview.compute.jit import kernel
from fewview.compute.layout import aligned_zeros
from fewview.compute.simd import LANES, larger, root, spread
from fewview.model.checks import Array
from fewview.penalties.full_stencil import (
    fetch_ahead,
    flow_and_coupling,
    line_sums,
    squared_size,
    sum_rows,
)
from fewview.penalties.proximal import Shape, flushed, move_on
from fewview.penalties.stencil import (
    Stencil,
    is_interior,
    over_rows,
    read,
    write,
)

LEAST_SMOOTHING = 0.01


class DiffusionSteps:
    """For many directions: one conductance per voxel stands in for all its dual variables.

    The conductances come from the previous image, which makes the proximal step linear; a few
    Chebyshev-accelerated Jacobi sweeps solve it. It converges to the same minimiser, but needs
    some smoothing.
    """

    data_share = 1.0
    most_relaxation = 1.3  # the step is inexact, and diverges near 1.8
    duals: tuple[Array, ...] = ()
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
    width, zero, sums = stencil.shape[2], spread(0), line_sums(stencil)
    for row in range(first, last):
        scales = sum_rows(stencil, row, image, image, False, sums)
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            fetch_ahead(stencil, image, index)
            size = root(squared_size(scales, sums, image, index, x, width))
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
    (_, height, width), zero, sums = stencil.shape, spread(0), line_sums(stencil)
    for row in range(first, last):
        scales = sum_rows(stencil, row, current, conductance, True, sums)
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            fetch_ahead(stencil, current, index)
            fetch_ahead(stencil, conductance, index)
            flow, coupling = flow_and_coupling(scales, sums, current, conductance, index, x, width)
            here = read(current, index, x, width, zero, interior)
            gap = read(rough, index, x, width, zero, interior) - here - flow
            old = read(previous, index, x, width, zero, interior)
            new = larger(flushed(old + push * (here + gap / (1 + coupling) - old)), 0)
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
            move_on(new, anchor, work, row * width + x, x, width, relax)
