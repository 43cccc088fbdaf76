"""Neighbours weighted by a bell curve of their difference: AwTV and the bilateral filter."""

import itertools
from dataclasses import dataclass

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import LANES, Vector, root, smaller, spread
from fewview.model.checks import Array
from fewview.penalties.stencil import Stencil, find_neighbours, over_rows, read, squared_norm, write


@dataclass
class AdaptiveDifferences:
    """AwTV (Liu et al. 2012): each squared difference counts ``exp(-(d / edge)²)`` times.

    d is the same difference in ``frozen``, so the weights need no volume per direction.
    """

    stencil: Stencil
    frozen: Array
    edge: float

    @property
    def squared_norm(self) -> float:
        return squared_norm(self.stencil)

    def sizes(self, image: Array, epsilon: float, out: Array) -> Array:
        values = np.float32(1 / self.edge), np.float32(epsilon)
        over_rows(_sizes, self.stencil, image, self.frozen, values, out)
        return out

    def outflow(self, image: Array, conductance: Array, out: Array) -> None:
        per_edge = np.float32(1 / self.edge)
        over_rows(_outflow, self.stencil, image, self.frozen, per_edge, conductance, out)


def bilateral_filter(image: Array, width: float, contrast: float) -> Array:
    """Average with Gaussian weights of ``width`` voxels in space and ``contrast`` in value."""
    reach = int(2 * width + 0.5)
    offsets = np.array(list(itertools.product(range(-reach, reach + 1), repeat=image.ndim)))
    distances = np.linalg.norm(offsets, axis=1)
    near = distances <= 2 * width + 0.5
    window = Stencil(
        shape=(len(image) if image.ndim == 3 else 1, image.shape[-2], image.shape[-1]),
        offsets=np.ascontiguousarray(
            np.pad(offsets[near], [(0, 0), (3 - image.ndim, 0)]), np.int64
        ),
        scales=np.exp(-((distances[near] / width) ** 2) / 2).astype(np.float32),
        two_sided=True,
    )
    out = np.empty_like(image)
    over_rows(_bilateral, window, image, np.float32(0.5**0.5 / contrast), out)
    return out


@inline
def _bell(x: Vector) -> Vector:
    """exp(-x²) within 1e-5, as the 16th power of a series; it stops falling at exp(-16)."""
    small = smaller(x * x, 16) * 0.0625
    value = 1 + small * (1 + small * (0.5 + small * (1 / 6 + small * (1 / 24))))
    for _ in range(4):
        value *= value
    return 1 / value


@inline
def _difference(values: Array, index: int, jump: int, x: int, beside: int, width: int) -> Vector:
    here = read(values, index, x, width, spread(0), False)
    return here - read(values, index + jump, beside, width, here, False)


@kernel
def _sizes(
    stencil: Stencil,
    image: Array,
    frozen: Array,
    values: tuple[float, float],
    out: Array,
    first: int,
    last: int,
) -> None:
    (per_edge, epsilon), width = values, stencil.shape[2]
    jumps, scales = np.empty(len(stencil.scales), np.int64), np.empty_like(stencil.scales)
    for row in range(first, last):
        find_neighbours(stencil, row, 1, jumps, scales)
        for x in range(0, width, LANES):
            index, total = row * width + x, spread(epsilon * epsilon)
            for n in range(len(scales)):
                beside = x + stencil.offsets[n, 2]
                weight = _bell(_difference(frozen, index, jumps[n], x, beside, width) * per_edge)
                difference = _difference(image, index, jumps[n], x, beside, width) * scales[n]
                total += weight * difference * difference
            write(out, index, x, width, root(total), False)


@kernel
def _outflow(
    stencil: Stencil,
    image: Array,
    frozen: Array,
    per_edge: float,
    conductance: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    width, count, zero = stencil.shape[2], len(stencil.scales), spread(0)
    jumps, scales = np.empty((2, count), np.int64), np.empty((2, count), np.float32)
    for row in range(first, last):
        find_neighbours(stencil, row, -1, jumps[0], scales[0])
        find_neighbours(stencil, row, 1, jumps[1], scales[1])
        for x in range(0, width, LANES):
            index, flow = row * width + x, zero
            own = read(conductance, index, x, width, zero, False)
            # Side 0 is the voxels that have this one as a neighbour, and side 1 its own neighbours.
            for side in range(1 if stencil.two_sided else 2):
                for n in range(count):
                    jump, beside = jumps[side, n], x + (2 * side - 1) * stencil.offsets[n, 2]
                    link = own
                    if side == 0:
                        link = read(conductance, index + jump, beside, width, zero, False)
                        link = link + own if stencil.two_sided else link
                    link *= _bell(_difference(frozen, index, jump, x, beside, width) * per_edge)
                    difference = _difference(image, index, jump, x, beside, width)
                    flow += link * difference * (scales[side, n] * scales[side, n])
            write(out, index, x, width, flow, False)


@kernel
def _bilateral(
    window: Stencil, image: Array, per_contrast: float, out: Array, first: int, last: int
) -> None:
    width = window.shape[2]
    jumps, scales = np.empty(len(window.scales), np.int64), np.empty_like(window.scales)
    for row in range(first, last):
        find_neighbours(window, row, 1, jumps, scales)
        for x in range(0, width, LANES):
            index, excess, total = row * width + x, spread(0), spread(0)
            here = read(image, index, x, width, spread(0), False)
            for n in range(len(scales)):
                # A neighbour beyond the row's end is so far off in value that it does not count.
                far = here + 4 / per_contrast
                there = read(image, index + jumps[n], x + window.offsets[n, 2], width, far, False)
                weight = scales[n] * _bell((there - here) * per_contrast)
                excess += weight * (there - here)
                total += weight
            write(out, index, x, width, here + excess / total, False)
