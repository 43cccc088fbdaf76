"""The differences between neighbours, of which every kind of total variation is a function.

All such penalties have the same gradient: with a conductance k = (the function's slope) / size,
it is the weighted Laplacian, the sum over neighbours of c² (f - f_n) (k + k_n). That takes two
passes, and no volume per direction.
"""

from functools import partial

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import LANES, Vector, spread
from fewview.compute.threads import split
from fewview.model.checks import Array
from fewview.penalties import full_stencil
from fewview.penalties.bilateral import gaussian
from fewview.penalties.stencil import Stencil, find_neighbours, is_interior, over_rows, read, write

#: An image, and the inverse of the difference in it that counts as an edge.
Guide = tuple[Array, np.float32]


class Differences:
    """Each voxel's scaled differences to its neighbours on a ``stencil``.

    With a ``guide`` they are AwTV's (Liu et al. 2012): each square counts ``exp(-(d / edge)²)``
    times, where d is the same difference in the guide.

    Attributes:
        squared_norm: A bound on that of the map from an image to all its differences.
    """

    def __init__(self, stencil: Stencil, guide: Array | None = None, edge: float = 1.0) -> None:
        frequencies = np.pi * np.indices((2, 2, 2)).reshape(3, -1).T
        responses = 2 - 2 * np.cos(frequencies @ stencil.offsets.T)
        self.squared_norm = float((responses @ np.square(stencil.scales)).max())
        self.stencil, self._is_full = stencil, guide is None and len(stencil.scales) >= 8
        if self._is_full:
            self._sizes, self._laplacian = full_stencil.sizes, full_stencil.laplacian
        else:
            given = None if guide is None else (guide, np.float32(1 / edge))
            self._sizes, self._laplacian = partial(_sizes, given), partial(_laplacian, given)

    def sizes(self, image: Array, epsilon: float = 0.0, out: Array | None = None) -> Array:
        """``sqrt(size² + epsilon²)`` at each voxel."""
        out = np.empty_like(image) if out is None else out
        over_rows(self._sizes, self.stencil, image, (np.float32(epsilon), False, out))
        return out

    def laplacian(self, image: Array, conductance: Array, out: Array) -> Array:
        """The gradient of half the sum of ``conductance * size²``, at a fixed conductance."""
        over_rows(self._laplacian, self.stencil, image, conductance, out)
        return out

    def tv_gradient(self, image: Array, epsilon: float, conductance: Array, out: Array) -> Array:
        """The gradient of the sum of ``sizes``; ``conductance`` is an image to work in."""
        stencil, inverse_sizes = self.stencil, (np.float32(epsilon), True, conductance)
        if self._is_full and stencil.shape[0] > 1:
            task = partial(full_stencil.tv_gradient, stencil, image, inverse_sizes, out)
            split(task, stencil.shape[0], 2 * image.size * len(stencil.scales))
            return out
        over_rows(self._sizes, stencil, image, inverse_sizes)
        return self.laplacian(image, conductance, out)


@inline
def _weighted(value: Vector, guide: Guide | None, at: tuple, jump: int, beside: int) -> Vector:
    """``value`` times the weight of the neighbour ``jump`` voxels on, in the column ``beside``."""
    if guide is None:
        return value
    index, x, width, interior = at
    here = read(guide[0], index, x, width, spread(0), interior)
    there = read(guide[0], index + jump, beside, width, here, interior)
    return value * gaussian((here - there) * guide[1])


@kernel
def _sizes(
    guide: Guide | None, stencil: Stencil, image: Array, target: tuple, first: int, last: int
) -> None:
    width = stencil.shape[2]
    jumps, scales = np.empty(len(stencil.scales), np.int64), np.empty_like(stencil.scales)
    for row in range(first, last):
        find_neighbours(stencil, row, 1, jumps, scales)
        for x in range(0, width, LANES):
            index, interior, total = row * width + x, is_interior(x, width), spread(0)
            at, here = (index, x, width, interior), read(image, index, x, width, total, interior)
            for n in range(len(scales)):
                beside = x + stencil.offsets[n, 2]
                there = read(image, index + jumps[n], beside, width, here, interior)
                difference = (here - there) * scales[n]
                total += _weighted(difference, guide, at, jumps[n], beside) * difference
            full_stencil.write_size(target, at, total)


@kernel
def _laplacian(
    guide: Guide | None,
    stencil: Stencil,
    image: Array,
    conductance: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    width, count, zero = stencil.shape[2], len(stencil.scales), spread(0)
    jumps, scales = np.empty((2, count), np.int64), np.empty((2, count), np.float32)
    # A guide's weights are slow, so each is shared by both ends of its link where it can be.
    shared = guide is not None and stencil.two_sided
    for row in range(first, last):
        find_neighbours(stencil, row, 1, jumps[0], scales[0])
        find_neighbours(stencil, row, -1, jumps[1], scales[1])
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            at, here = (index, x, width, interior), read(image, index, x, width, zero, interior)
            own, flux = read(conductance, index, x, width, zero, interior), zero
            for n in range(count):
                if not shared:
                    jump, beside = jumps[0, n], x + stencil.offsets[n, 2]
                    link = _weighted(scales[0, n] * scales[0, n] * own, guide, at, jump, beside)
                    flux += link * (here - read(image, index + jump, beside, width, here, interior))
                # The voxel that has this one as its neighbour n.
                jump, beside = jumps[1, n], x - stencil.offsets[n, 2]
                link = read(conductance, index + jump, beside, width, zero, interior)
                link = scales[1, n] * scales[1, n] * (link + own if shared else link)
                link = _weighted(link, guide, at, jump, beside)
                flux += link * (here - read(image, index + jump, beside, width, here, interior))
            write(out, index, x, width, flux, interior)
