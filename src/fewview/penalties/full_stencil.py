"""Total variation over the whole 3 x 3 or 3 x 3 x 3 block around each voxel.

Read one by one, 26 neighbours cost 26 mostly unaligned loads. But three voxels of a line share each
column of the block. So a first pass along the line sums the eight rows around it, column by column,
and a second combines three neighbouring sums for each voxel.

The sums are of differences d from the line's own voxel in that column, so nothing large cancels.
A neighbour in the next column then differs from a voxel by (that voxel's step along the line) - d.
"""

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.layout import aligned_line, whole_vectors
from fewview.compute.simd import LANES, Vector, larger, load, prefetch, root, spread, store
from fewview.model.checks import Array
from fewview.penalties.stencil import Stencil, is_interior, read, write

#: Two opposite rows: their flat distances, and for each 1, or 0 if it is outside the grid; then the
#: squared scales of a neighbour in those rows, in the next column and in the voxel's own.
Pair = tuple[int, int, np.float32, np.float32, np.float32, np.float32]
Block = tuple[Pair, Pair, Pair, Pair]
Triple = tuple[Vector, Vector, Vector]


def is_full(stencil: Stencil) -> bool:
    return len(stencil.scales) >= 8


@kernel
def line_sums(stencil: Stencil) -> Array:
    """Room for the first pass: three sums for the next column, three for the own, zero-bordered."""
    length = whole_vectors(stencil.shape[2]) + 3 * LANES
    return aligned_line(6 * length).reshape(6, length)


@inline
def _squared_scale(stencil: Stencil, down: int, back: int, right: int) -> np.float32:
    # The list is in row-major order and symmetric, with the voxel itself left out of its middle.
    number = len(stencil.scales) // 2 - abs(9 * down + 3 * back + right)
    return stencil.scales[number] * stencil.scales[number] if number >= 0 else np.float32(0)


@inline
def _pair(stencil: Stencil, row: int, down: int, back: int) -> Pair:
    """A row outside the grid is replaced by the line itself, whose differences are 0."""
    slices, height, width = stencil.shape
    z, y = divmod(row, height)
    ahead = 0 <= z + down < slices and 0 <= y + back < height
    behind = 0 <= z - down < slices and 0 <= y - back < height
    jump = (down * height + back) * width
    side, own = _squared_scale(stencil, down, back, 1), _squared_scale(stencil, down, back, 0)
    return jump * ahead, -jump * behind, np.float32(ahead), np.float32(behind), side, own


@inline
def _block(stencil: Stencil, row: int) -> Block:
    return (
        _pair(stencil, row, 0, 1),
        _pair(stencil, row, 1, 0),
        _pair(stencil, row, 1, 1),
        _pair(stencil, row, 1, -1),
    )


@inline
def _add_pair(
    pair: Pair, arrays: tuple, at: tuple, here: Vector, sums: tuple[Triple, Triple]
) -> tuple[Triple, Triple]:
    """Add d, k and k d, where k is the conductance, or d itself without one."""
    (image, conductance, conducting), (index, x, width, interior), zero = arrays, at, spread(0)
    ahead = read(image, index + pair[0], x, width, zero, interior) - here
    behind = read(image, index + pair[1], x, width, zero, interior) - here
    one, other = ahead, behind
    if conducting:
        one = pair[2] * read(conductance, index + pair[0], x, width, zero, interior)
        other = pair[3] * read(conductance, index + pair[1], x, width, zero, interior)
    terms = ahead + behind, one + other, one * ahead + other * behind
    return _plus(sums[0], pair[4], terms), _plus(sums[1], pair[5], terms)


@inline
def _plus(a: Triple, scale: float, b: Triple) -> Triple:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@inline
def _sum_vector(block: Block, solid: bool, arrays: tuple, at: tuple, sums: Array) -> None:
    (index, x, width, interior), zero = at, spread(0)
    here = read(arrays[0], index, x, width, zero, interior)
    found = _add_pair(block[0], arrays, at, here, ((zero, zero, zero), (zero, zero, zero)))
    if solid:
        found = _add_pair(block[1], arrays, at, here, found)
        found = _add_pair(block[2], arrays, at, here, found)
        found = _add_pair(block[3], arrays, at, here, found)
    to, stride = LANES + x, sums.shape[1]
    store(sums, to, found[0][0])
    store(sums, to + 2 * stride, found[0][2])
    store(sums, to + 5 * stride, found[1][2])
    if arrays[2]:
        store(sums, to + stride, found[0][1])
        store(sums, to + 3 * stride, found[1][0])
        store(sums, to + 4 * stride, found[1][1])


@inline
def sum_rows(
    stencil: Stencil, row: int, image: Array, conductance: Array, conducting: bool, sums: Array
) -> tuple[np.float32, np.float32, np.float32]:
    """The first pass. It gives the total squared scale of the next column's rows and of the own
    column's, and that of the next voxel on the line."""
    block, (slices, _, width) = _block(stencil, row), stencil.shape
    arrays = image, conductance, conducting
    for x in range(0, width, LANES):
        # Two calls with a constant, so that each is compiled without the other's branches.
        if x + LANES <= width:
            _sum_vector(block, slices > 1, arrays, (row * width + x, x, width, True), sums)
        else:
            _sum_vector(block, slices > 1, arrays, (row * width + x, x, width, False), sums)
    side = own = np.float32(0)
    for pair in block:
        side += (pair[2] + pair[3]) * pair[4]
        own += (pair[2] + pair[3]) * pair[5]
    return side, own, _squared_scale(stencil, 0, 0, 1)


@inline
def fetch_ahead(stencil: Stencil, values: Array, index: int) -> None:
    """Ask for what the next line's first pass will miss, while the second leaves memory idle."""
    _, height, width = stencil.shape
    for down in (-1, 0, 1):
        prefetch(values, index + (down * height + 2) * width)


@inline
def squared_size(
    scales: tuple, sums: Array, image: Array, index: int, x: int, width: int
) -> Vector:
    """The second pass, after ``sum_rows`` without a conductance."""
    interior, stride = is_interior(x, width), sums.shape[1]
    here = read(image, index, x, width, spread(0), interior)
    total = load(sums, 5 * stride + LANES + x)
    for side in (-1, 1):
        step, at = (
            here - read(image, index + side, x + side, width, here, interior),
            LANES + x + side,
        )
        total += step * ((scales[0] + scales[2]) * step - 2 * load(sums, at))
        total += load(sums, 2 * stride + at)
    return larger(total, 0)


@inline
def flow_and_coupling(
    scales: tuple, sums: Array, image: Array, conductance: Array, index: int, x: int, width: int
) -> tuple[Vector, Vector]:
    """The second pass: the outflow of some voxels, and a bound on its slope in their own values."""
    interior, stride, zero, at = is_interior(x, width), sums.shape[1], spread(0), LANES + x
    here = read(image, index, x, width, zero, interior)
    own = read(conductance, index, x, width, zero, interior)
    flow = zero - own * load(sums, 3 * stride + at) - load(sums, 5 * stride + at)
    coupling = own * scales[1] + load(sums, 4 * stride + at)
    for side in (-1, 1):
        step = here - read(image, index + side, x + side, width, here, interior)
        link = scales[2] * read(conductance, index + side, x + side, width, zero, interior)
        link += own * (scales[0] + scales[2]) + load(sums, stride + at + side)
        flow += link * step - own * load(sums, at + side) - load(sums, 2 * stride + at + side)
        coupling += link
    return flow, coupling


@kernel
def sizes(
    stencil: Stencil, image: Array, epsilon: float, invert: bool, out: Array, first: int, last: int
) -> None:
    width, sums = stencil.shape[2], line_sums(stencil)
    for row in range(first, last):
        scales = sum_rows(stencil, row, image, image, False, sums)
        for x in range(0, width, LANES):
            index = row * width + x
            fetch_ahead(stencil, image, index)
            prefetch(out, index + width)
            size = root(squared_size(scales, sums, image, index, x, width) + epsilon * epsilon)
            result = 1 / larger(size, 1e-18) if invert else size
            write(out, index, x, width, result, is_interior(x, width))


@kernel
def outflow(
    stencil: Stencil, image: Array, conductance: Array, out: Array, first: int, last: int
) -> None:
    width, sums = stencil.shape[2], line_sums(stencil)
    for row in range(first, last):
        scales = sum_rows(stencil, row, image, conductance, True, sums)
        for x in range(0, width, LANES):
            index = row * width + x
            fetch_ahead(stencil, image, index)
            fetch_ahead(stencil, conductance, index)
            prefetch(out, index + width)
            flow, _ = flow_and_coupling(scales, sums, image, conductance, index, x, width)
            write(out, index, x, width, flow, is_interior(x, width))


@kernel
def gradient(
    stencil: Stencil,
    image: Array,
    epsilon: float,
    conductance: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    """Both passes a slice apart, so that the second finds its input in the cache.

    The slices at a border between two calls get the same conductances from both.
    """
    (slices, height, _), ready = stencil.shape, max(first - 1, 0)
    for z in range(first, last):
        needed = min(z + 2, slices)
        sizes(stencil, image, epsilon, np.bool_(True), conductance, ready * height, needed * height)
        outflow(stencil, image, conductance, out, z * height, (z + 1) * height)
        ready = needed
