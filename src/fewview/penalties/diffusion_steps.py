"""The primal-dual iteration's step for total variation in 26 directions."""

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.layout import aligned_zeros
from fewview.compute.simd import LANES, Vector, larger, root, spread
from fewview.model.checks import Array
from fewview.penalties.full_stencil import flows, squared_sizes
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
    for row in range(first, last):
        squared_sizes(stencil, row, image, _conduct_vector, (anchor, work, values, conductance))


@inline
def _conduct_vector(arguments: tuple, at: tuple, squared_size: Vector) -> None:
    anchor, work, (step, smoothing, per_edge), conductance = arguments
    (index, x, width, whole), zero, size = at, spread(0), root(squared_size)
    result = step / (larger(size, smoothing) * (1 + size * per_edge))
    write(conductance, index, x, width, result, whole)
    slope = read(work, index, x, width, zero, whole)
    write(work, index, x, width, read(anchor, index, x, width, zero, whole) - step * slope, whole)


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
    _, height, width = stencil.shape
    for row in range(first, last):
        arguments = support, row % height * width, rough, current, previous, push
        flows(stencil, row, current, conductance, _sweep_vector, arguments)


@inline
def _sweep_vector(arguments: tuple, at: tuple, found: tuple[Vector, Vector]) -> None:
    support, in_plane, rough, current, previous, push = arguments
    (index, x, width, whole), (flow, coupling), zero = at, found, spread(0)
    here = read(current, index, x, width, zero, whole)
    gap = read(rough, index, x, width, zero, whole) - here - flow
    old = read(previous, index, x, width, zero, whole)
    new = larger(flushed(old + push * (here + gap / (1 + coupling) - old)), 0)
    new *= read(support, in_plane + x, x, width, zero, whole)
    write(previous, index, x, width, new, whole)


@kernel
def _extrapolate(
    stencil: Stencil, anchor: Array, work: Array, image: Array, relax: float, first: int, last: int
) -> None:
    width = stencil.shape[2]
    for row in range(first, last):
        for x in range(0, width, LANES):
            new = read(image, row * width + x, x, width, spread(0), is_interior(x, width))
            move_on(new, anchor, work, row * width + x, x, width, relax)
