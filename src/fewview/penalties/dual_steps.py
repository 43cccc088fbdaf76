"""The primal-dual iteration's step for total variation in a few directions.

The number of directions is compiled in, so a vector's duals stay in registers. Each row's duals are
raised as soon as the image around it is ready, while they are still in the cache.
"""

import math

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.layout import aligned_zeros, padded
from fewview.compute.mailbox import Mailboxes, fork_join, split_short
from fewview.compute.simd import (
    LANES,
    Vector,
    larger,
    load,
    magnitude,
    root,
    scratch,
    spread,
    store,
)
from fewview.model.checks import Array
from fewview.penalties.proximal import Shape, flushed, move_on
from fewview.penalties.stencil import (
    Stencil,
    find_neighbours,
    is_interior,
    read,
    squared_norm,
    write,
)

_MOST = 8
_TRIALS = _MOST * LANES
# Between the directions' duals, or on a grid of 512² they would all compete for one cache set.
_GAP = 80


class DualSteps:
    """Exact: one dual variable for each direction."""

    data_share = 0.5
    most_relaxation = 1.85

    def __init__(self, stencil: Stencil, shape: Shape, support: Array) -> None:
        self.shape = shape
        self._stencil, self._support = stencil, support
        size = math.prod(stencil.shape)
        self._duals = aligned_zeros((len(stencil.scales), padded(size) + _GAP))
        self.duals = tuple(row[:size].reshape(stencil.shape) for row in self._duals)
        self._squared_norm = squared_norm(stencil)
        slices, height, _ = stencil.shape
        self._waiting = np.zeros(slices if slices > 1 else height, np.bool_)
        self._columns = tuple(map(int, stencil.offsets[:, 2]))

    def update(self, anchor: Array, work: Array, image: Array, step: float, relax: float) -> None:
        stencil, shape = self._stencil, self.shape
        dual_step = (1 - self.data_share) / (step * self._squared_norm)
        rates = tuple(map(np.float32, (step, dual_step, relax, shape.smoothing, 1 / shape.edge)))
        arrays = self._duals, self._support, anchor, work, image
        fixed = stencil, self._columns, arrays, rates, shape.anisotropic, self._waiting
        layers = len(self._waiting)
        split_short(_sweep, (*fixed, False), layers, 2 * image.size * len(self._columns))
        if self._waiting.any():
            split_short(_sweep, (*fixed, True), layers, 0)


@kernel
def _sweep(arguments: tuple, mailboxes: Mailboxes, first: int, last: int) -> None:
    fork_join(_sweep_layers, arguments, mailboxes, first, last)


@inline
def _sweep_layers(
    stencil: Stencil,
    columns: tuple[int, ...],
    arrays: tuple,
    rates: tuple[float, ...],
    anisotropic: bool,
    waiting: np.ndarray,
    finishing: bool,
    first: int,
    last: int,
) -> None:
    """Move the image in some slices (rows, in 2D), and the duals one such layer behind it.

    The duals of a layer beside another thread's are left ``waiting`` for a ``finishing`` call:
    that thread reads their old values, and they need its new image.
    """
    slices, height, width = stencil.shape
    lag, trials = slices * height // len(waiting), scratch(_TRIALS, np.float32)
    links = columns, scratch(_MOST, np.int64), scratch(_MOST, np.float32)
    for layer in range(first, last + 1):
        moving = layer < last and not finishing
        if moving:
            waiting[layer] = 0 < layer == first or layer + 1 == last < len(waiting)
        for row in range(layer * lag, (layer + 1) * lag):
            if moving:
                find_neighbours(stencil, row, -1, links[1], links[2])
                for x in range(0, width, LANES):
                    at = row * width + x, x, width, is_interior(x, width)
                    _descend(stencil, links, arrays, rates, at, row % height * width + x)
            if layer > first and waiting[layer - 1] == finishing:
                find_neighbours(stencil, row - lag, 1, links[1], links[2])
                for x in range(0, width, LANES):
                    at = (row - lag) * width + x, x, width, is_interior(x, width)
                    _ascend(links, arrays, rates, anisotropic, at, trials)


@inline
def _descend(
    stencil: Stencil, links: tuple, arrays: tuple, rates: tuple, at: tuple, in_plane: int
) -> None:
    (columns, jumps, scales), (duals, support, anchor, work, image) = links, arrays
    (step, _, relax, _, _), (index, x, width, interior), zero = rates, at, spread(0)
    inflow, outflow = zero, read(work, index, x, width, zero, interior)
    for n in range(len(columns)):
        place = n * duals.shape[1] + index
        outflow += stencil.scales[n] * read(duals, place, x, width, zero, interior)
        inflow += scales[n] * read(duals, place + jumps[n], x - columns[n], width, zero, interior)
    new = larger(read(anchor, index, x, width, zero, interior) - step * (outflow - inflow), 0)
    new *= read(support, in_plane, x, width, zero, interior)
    write(image, index, x, width, new, interior)
    move_on(new, anchor, work, index, x, width, relax)


@inline
def _ascend(
    links: tuple, arrays: tuple, rates: tuple, anisotropic: bool, at: tuple, trials: Array
) -> None:
    (columns, jumps, scales), (duals, _, _, ahead, image) = links, arrays
    (_, step, relax, smoothing, per_edge), (index, x, width, interior) = rates, at
    total = squares = zero = spread(0)
    here, plain = (
        read(ahead, index, x, width, zero, interior),
        read(image, index, x, width, zero, interior),
    )
    for n in range(len(columns)):
        there, beside = index + jumps[n], x + columns[n]
        dual = read(duals, n * duals.shape[1] + index, x, width, zero, interior)
        dual += scales[n] * (step * (here - read(ahead, there, beside, width, here, interior)))
        size = scales[n] * (plain - read(image, there, beside, width, plain, interior))
        if anisotropic:
            dual *= _shrinkage(magnitude(dual), 1 + magnitude(size) * per_edge, step * smoothing)
        store(trials, n * LANES, dual)
        total += dual * dual
        squares += size * size
    push = spread(relax)
    if not anisotropic:
        push *= _shrinkage(root(total), 1 + root(squares) * per_edge, step * smoothing)
    for n in range(len(columns)):
        place = n * duals.shape[1] + index
        old = (1 - spread(relax)) * read(duals, place, x, width, zero, interior)
        write(duals, place, x, width, flushed(old + push * load(trials, n * LANES)), interior)


@inline
def _shrinkage(size: Vector, tightening: Vector, damping: float) -> Vector:
    """The factor that takes a dual of ``size`` into the ball of radius ``1 / tightening``."""
    return 1 / larger(size * tightening, 1 + damping * tightening)
