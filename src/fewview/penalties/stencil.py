"""The neighbours that total variation compares each voxel with.

A voxel's gradient size is the root of the sum over its neighbours n of (c_n (f - f_n))², after
Hsieh et al. 2019, doi:10.1371/journal.pone.0209674. A neighbour outside the grid is left out.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fewview.compute.jit import inline
from fewview.compute.simd import LANES, Vector, load, load_lanes, store, store_lanes
from fewview.compute.threads import split
from fewview.model.checks import Array
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid

Directions = Literal[2, 4, 8, 3, 6, 26]
DIRECTIONS = {2: (2, 4, 8), 3: (3, 6, 26)}


class Stencil(NamedTuple):
    """Neighbours on a grid. An image counts as a volume of one slice."""

    shape: tuple[int, int, int]
    offsets: NDArray[np.int64]  # (neighbour, 3)
    scales: Array  # c_n
    two_sided: bool  # whether each neighbour's opposite is one too


def make_stencil(grid: Grid, directions: int, by_distance: bool = True) -> Stencil:
    """A stencil on a grid whose lengths are in voxel widths.

    With ``by_distance``, each difference is divided by the distance to the neighbour; without, all
    count alike. Either way a unit slope on cubic voxels has size 1 for any number of directions.
    """
    allowed = DIRECTIONS[grid.ndim]
    if directions not in allowed:
        raise FewviewError(
            f"directions must be {allowed[0]}, {allowed[1]} or {allowed[2]} "
            f"for a {grid.ndim}D grid, not {directions}."
        )
    offsets = np.array([n for n in itertools.product((-1, 0, 1), repeat=grid.ndim) if any(n)])
    if directions != allowed[2]:
        offsets = offsets[np.abs(offsets).sum(axis=1) == 1]
    if directions == allowed[0]:
        offsets = offsets[offsets.sum(axis=1) < 0]
    if by_distance:
        scales = np.sqrt(grid.ndim / directions) / np.linalg.norm(offsets * grid.spacing, axis=1)
    else:
        scales = np.full(directions, np.sqrt(grid.ndim / np.square(offsets).sum()))
    return stencil_of(grid.shape, offsets, scales, two_sided=directions != allowed[0])


def stencil_of(shape: tuple, offsets: NDArray, scales: NDArray, two_sided: bool) -> Stencil:
    """From the ``shape`` and ``offsets`` of an image or of a volume."""
    offsets = np.ascontiguousarray(np.pad(offsets, [(0, 0), (3 - len(shape), 0)]), np.int64)
    solid = shape[0] if len(shape) == 3 else 1, shape[-2], shape[-1]
    return Stencil(solid, offsets, scales.astype(np.float32), two_sided)


def over_rows(row_kernel: Callable[..., None], stencil: Stencil, *arguments: object) -> None:
    """Run ``row_kernel(stencil, *arguments, first, last)`` over all the grid's rows."""
    slices, height, width = stencil.shape
    work = slices * height * width * len(stencil.scales)
    split(partial(row_kernel, stencil, *arguments), slices * height, work)


@inline
def find_neighbours(stencil: Stencil, row: int, sign: int, jumps: Array, scales: Array) -> None:
    """Fill in the flat distance and the scale of each neighbour (or, by ``sign``, its opposite).

    One in a row outside the grid gets scale 0, and the row itself to read from.
    """
    slices, height, width = stencil.shape
    z, y = divmod(row, height)
    for n in range(len(stencil.scales)):
        down, back = sign * stencil.offsets[n, 0], sign * stencil.offsets[n, 1]
        inside = 0 <= z + down < slices and 0 <= y + back < height
        jumps[n] = sign * stencil.offsets[n, 2] + ((down * height + back) * width if inside else 0)
        scales[n] = stencil.scales[n] if inside else 0


@inline
def is_interior(x: int, width: int) -> bool:
    """Whether the vector at ``x`` has a voxel of its row on either side."""
    return x > 0 and x + LANES < width


@inline
def read(values: Array, index: int, x: int, width: int, outside: Vector, interior: bool) -> Vector:
    """The vector at ``index``, column ``x`` of its row, with ``outside`` beyond the row's ends."""
    if interior:
        return load(values, index)
    return load_lanes(values, index, -x, width - x, outside)


@inline
def write(values: Array, index: int, x: int, width: int, vector: Vector, interior: bool) -> None:
    if interior:
        store(values, index, vector)
    else:
        store_lanes(values, index, width - x, vector)
