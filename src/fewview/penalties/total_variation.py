"""Total variation in any number of directions: its value and its gradient.

Every penalty that is a function of each voxel's gradient size has the same gradient: with a
conductance k = (the function's slope) / size, it is the sum over neighbours of
c² (f - f_n) (k + k_n). That takes two passes, and no volume per direction.
"""

from dataclasses import dataclass

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import LANES, Vector, larger, root, spread
from fewview.model.checks import Array
from fewview.penalties.stencil import Stencil, find_neighbours, is_interior, over_rows, read, write


@dataclass
class TotalVariation:
    """The sum over voxels of ``weights * sqrt(size² + epsilon²)``."""

    stencil: Stencil
    epsilon: float
    weights: Array | None = None

    def __post_init__(self) -> None:
        self._conductance = np.empty(self.stencil.shape, np.float32)

    def value(self, image: Array) -> float:
        sizes = gradient_size(self.stencil, image, self.epsilon)
        return float(np.sum(sizes if self.weights is None else sizes * self.weights, dtype=float))

    def gradient(self, image: Array, out: Array | None = None) -> Array:
        conductance = self._conductance.reshape(image.shape)
        over_rows(_sizes, self.stencil, image, np.float32(self.epsilon), True, conductance)
        if self.weights is not None:
            conductance *= self.weights
        return outflow(self.stencil, image, conductance, out)


def gradient_size(stencil: Stencil, image: Array, epsilon: float = 0.0) -> Array:
    """``sqrt(size² + epsilon²)`` at each voxel."""
    out = np.empty_like(image)
    over_rows(_sizes, stencil, image, np.float32(epsilon), False, out)
    return out


def outflow(stencil: Stencil, image: Array, conductance: Array, out: Array | None = None) -> Array:
    """The gradient of half the sum of ``conductance * size²``, with the conductance held fixed."""
    out = np.empty_like(image) if out is None else out
    over_rows(_outflow, stencil, image, conductance, out)
    return out


@inline
def squared_size(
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


@inline
def find_links(stencil: Stencil, row: int, jumps: Array, squares: Array) -> None:
    """Like ``find_neighbours``, with squared scales; row 1 holds the opposite neighbours."""
    find_neighbours(stencil, row, 1, jumps[0], squares[0])
    find_neighbours(stencil, row, -1, jumps[1], squares[1])
    for n in range(len(stencil.scales)):
        squares[0, n] *= squares[0, n]
        squares[1, n] *= squares[1, n]


@inline
def flow_and_coupling(
    stencil: Stencil,
    jumps: Array,
    squares: Array,
    image: Array,
    conductance: Array,
    index: int,
    x: int,
) -> tuple[Vector, Vector]:
    """The outflow of a vector of voxels, and a bound on its slope in their own values."""
    width = stencil.shape[2]
    interior = is_interior(x, width)
    zero = spread(0)
    here = read(image, index, x, width, zero, interior)
    own = read(conductance, index, x, width, zero, interior)
    flow, coupling = zero, zero
    for n in range(len(stencil.scales)):
        at, beside = index + jumps[1, n], x - stencil.offsets[n, 2]
        link = read(conductance, at, beside, width, zero, interior)
        link = squares[1, n] * (link + own if stencil.two_sided else link)
        flow += link * (here - read(image, at, beside, width, here, interior))
        coupling += link
    if not stencil.two_sided:
        for n in range(len(stencil.scales)):
            at, beside = index + jumps[0, n], x + stencil.offsets[n, 2]
            link = squares[0, n] * own
            flow += link * (here - read(image, at, beside, width, here, interior))
            coupling += link
    return flow, coupling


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
            size = root(squared_size(stencil, jumps, scales, image, index, x) + epsilon * epsilon)
            result = 1 / larger(size, 1e-18) if invert else size
            write(out, index, x, width, result, is_interior(x, width))


@kernel
def _outflow(
    stencil: Stencil, image: Array, conductance: Array, out: Array, first: int, last: int
) -> None:
    width, count = stencil.shape[2], len(stencil.scales)
    jumps, squares = np.empty((2, count), np.int64), np.empty((2, count), np.float32)
    for row in range(first, last):
        find_links(stencil, row, jumps, squares)
        for x in range(0, width, LANES):
            index = row * width + x
            flow, _ = flow_and_coupling(stencil, jumps, squares, image, conductance, index, x)
            write(out, index, x, width, flow, is_interior(x, width))
