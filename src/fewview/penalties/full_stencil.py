"""Total variation over the whole 3 x 3 or 3 x 3 x 3 block around each voxel.

The general kernels loop over a list of neighbours, and with 26 of them that loop costs more than
the arithmetic. Here the block is written out as rows of three, whose addresses and scales stay in
registers along a line of voxels. A row outside the grid has scale 0.
"""

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import LANES, Vector, larger, root, spread
from fewview.model.checks import Array
from fewview.penalties.stencil import Stencil, is_interior, read, write

Row = tuple[
    int, np.float32, np.float32
]  # flat distance; squared scales of its ends and of its middle
Plane = tuple[Row, Row, Row]
Block = tuple[Plane, Plane, Plane]


def is_full(stencil: Stencil) -> bool:
    return len(stencil.scales) >= 8


@inline
def _row(stencil: Stencil, z: int, y: int, down: int, back: int) -> Row:
    slices, height, width = stencil.shape
    if not (0 <= z + down < slices and 0 <= y + back < height):
        return 0, np.float32(0), np.float32(0)
    # The list is in row-major order and symmetric, with the voxel itself left out of its middle.
    middle = np.uint64(len(stencil.scales) // 2 - abs(9 * down + 3 * back))
    side, centre = stencil.scales[middle - np.uint64(1)], stencil.scales[middle]
    if down == 0 and back == 0:
        centre = np.float32(0)
    return (down * height + back) * width, side * side, centre * centre


@inline
def _plane(stencil: Stencil, z: int, y: int, down: int) -> Plane:
    return _row(stencil, z, y, down, -1), _row(stencil, z, y, down, 0), _row(stencil, z, y, down, 1)


@inline
def block_around(stencil: Stencil, row: int) -> Block:
    z, y = divmod(row, stencil.shape[1])
    return _plane(stencil, z, y, -1), _plane(stencil, z, y, 0), _plane(stencil, z, y, 1)


@inline
def _three(values: Array, at: int, place: tuple, outside: Vector) -> tuple[Vector, Vector, Vector]:
    x, width, interior = place
    return (
        read(values, at - 1, x - 1, width, outside, interior),
        read(values, at, x, width, outside, interior),
        read(values, at + 1, x + 1, width, outside, interior),
    )


@inline
def _row_size(row: Row, image: Array, index: int, place: tuple, here: Vector) -> Vector:
    left, middle, right = _three(image, index + row[0], place, here)
    left, middle, right = here - left, here - middle, here - right
    return row[1] * (left * left + right * right) + row[2] * (middle * middle)


@inline
def _plane_size(plane: Plane, image: Array, index: int, place: tuple, here: Vector) -> Vector:
    return (
        _row_size(plane[0], image, index, place, here)
        + _row_size(plane[1], image, index, place, here)
        + _row_size(plane[2], image, index, place, here)
    )


@inline
def _block_size(block: Block, solid: bool, image: Array, index: int, place: tuple) -> Vector:
    here = read(image, index, place[0], place[1], spread(0), place[2])
    total = _plane_size(block[1], image, index, place, here)
    if solid:
        total += _plane_size(block[0], image, index, place, here)
        total += _plane_size(block[2], image, index, place, here)
    return total


@inline
def squared_size(stencil: Stencil, block: Block, image: Array, index: int, x: int) -> Vector:
    solid, width = stencil.shape[0] > 1, stencil.shape[2]
    # Two calls with a constant, so that each is compiled without the other's branches.
    if is_interior(x, width):
        return _block_size(block, solid, image, index, (x, width, True))
    return _block_size(block, solid, image, index, (x, width, False))


@inline
def _row_flow(row: Row, arrays: tuple, index: int, place: tuple, own: tuple, sums: tuple) -> tuple:
    here, conductance = own
    left, middle, right = _three(arrays[0], index + row[0], place, here)
    a, b, c = _three(arrays[1], index + row[0], place, spread(0))
    a, b, c = a + conductance, row[2] * (b + conductance), c + conductance
    flow = row[1] * (a * (here - left) + c * (here - right)) + b * (here - middle)
    return sums[0] + flow, sums[1] + (row[1] * (a + c) + b)


@inline
def _plane_flow(
    plane: Plane, arrays: tuple, index: int, place: tuple, own: tuple, sums: tuple
) -> tuple:
    sums = _row_flow(plane[0], arrays, index, place, own, sums)
    sums = _row_flow(plane[1], arrays, index, place, own, sums)
    return _row_flow(plane[2], arrays, index, place, own, sums)


@inline
def _block_flow(block: Block, solid: bool, arrays: tuple, index: int, place: tuple) -> tuple:
    (x, width, interior), zero = place, spread(0)
    own = (
        read(arrays[0], index, x, width, zero, interior),
        read(arrays[1], index, x, width, zero, interior),
    )
    sums = _plane_flow(block[1], arrays, index, place, own, (zero, zero))
    if solid:
        sums = _plane_flow(block[0], arrays, index, place, own, sums)
        sums = _plane_flow(block[2], arrays, index, place, own, sums)
    return sums


@inline
def flow_and_coupling(
    stencil: Stencil, block: Block, image: Array, conductance: Array, index: int, x: int
) -> tuple[Vector, Vector]:
    """The outflow of a vector of voxels, and a bound on its slope in their own values."""
    solid, width = stencil.shape[0] > 1, stencil.shape[2]
    if is_interior(x, width):
        return _block_flow(block, solid, (image, conductance), index, (x, width, True))
    return _block_flow(block, solid, (image, conductance), index, (x, width, False))


@kernel
def sizes(
    stencil: Stencil, image: Array, epsilon: float, invert: bool, out: Array, first: int, last: int
) -> None:
    width = stencil.shape[2]
    for row in range(first, last):
        block = block_around(stencil, row)
        for x in range(0, width, LANES):
            index = row * width + x
            size = root(squared_size(stencil, block, image, index, x) + epsilon * epsilon)
            result = 1 / larger(size, 1e-18) if invert else size
            write(out, index, x, width, result, is_interior(x, width))


@kernel
def outflow(
    stencil: Stencil, image: Array, conductance: Array, out: Array, first: int, last: int
) -> None:
    width = stencil.shape[2]
    for row in range(first, last):
        block = block_around(stencil, row)
        for x in range(0, width, LANES):
            flow, _ = flow_and_coupling(stencil, block, image, conductance, row * width + x, x)
            write(out, row * width + x, x, width, flow, is_interior(x, width))
