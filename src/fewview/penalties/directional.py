"""Differences along and across a direction, for ATV and MDATV (Li et al. 2014).

The squared size is ``anisotropy * across² + along²``, from backward differences. Across means at
right angles to the rays of a view, which in a volume includes the slice axis.
"""

import math
from functools import partial

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import LANES, Vector, lane_numbers, smaller, spread
from fewview.model.checks import Array
from fewview.model.grid import Grid
from fewview.penalties.differences import Differences
from fewview.penalties.full_stencil import write_size
from fewview.penalties.stencil import Stencil, is_interior, make_stencil, read, write


class DirectionalDifferences(Differences):
    """``anisotropy`` is the papers' η; the rays of the view at ``angle_deg`` give the direction."""

    def __init__(self, grid: Grid, anisotropy: float, angle_deg: float) -> None:
        super().__init__(make_stencil(grid, grid.ndim))
        cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
        strength, (height, width) = math.sqrt(anisotropy), grid.spacing[-2:]
        # Rows run against y, so the columns' direction (cos, sin) is (-sin, cos) in (row, column).
        across = -strength * sin / height, strength * cos / width
        along = cos / height, sin / width
        through = strength / grid.spacing[0] if grid.ndim == 3 else 0.0
        mix = tuple(map(np.float32, (*across, *along, through)))
        self._sizes, self._laplacian = partial(_sizes, mix), partial(_laplacian, mix)
        in_plane = sum((abs(down) + abs(right)) ** 2 for down, right in (across, along))
        self.squared_norm = 4 * (in_plane + through**2)


@inline
def _rotated(
    mix: tuple[float, ...], image: Array, index: int, up: int, x: int, width: int, interior: bool
) -> tuple[Vector, Vector, Vector]:
    """A vector of voxels, and their differences across and along; ``up`` is 0 in the top row."""
    here = read(image, index, x, width, spread(0), interior)
    down = here - read(image, index - up, x, width, here, interior)
    right = here - read(image, index - 1, x - 1, width, here, interior)
    return here, mix[0] * down + mix[1] * right, mix[2] * down + mix[3] * right


@kernel
def _sizes(
    mix: tuple, stencil: Stencil, image: Array, target: tuple, first: int, last: int
) -> None:
    _, height, width = stencil.shape
    for row in range(first, last):
        up, back = width if row % height else 0, height * width if row >= height else 0
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            here, across, along = _rotated(mix, image, index, up, x, width, interior)
            through = mix[4] * (here - read(image, index - back, x, width, here, interior))
            total = across * across + along * along + through * through
            write_size(target, (index, x, width, interior), total)


@kernel
def _laplacian(
    mix: tuple,
    stencil: Stencil,
    image: Array,
    conductance: Array,
    out: Array,
    first: int,
    last: int,
) -> None:
    (slices, height, width), zero, one = stencil.shape, spread(0), spread(1)
    for row in range(first, last):
        z, y = divmod(row, height)
        up, plane = width if y else 0, height * width
        for x in range(0, width, LANES):
            index, interior = row * width + x, is_interior(x, width)
            own = read(conductance, index, x, width, zero, interior)
            here, across, along = _rotated(mix, image, index, up, x, width, interior)
            flux = own * (mix[1] * across + mix[3] * along)
            if x == 0:
                flux *= smaller(lane_numbers(), one)
            if y > 0:
                flux += own * (mix[0] * across + mix[2] * along)
            _, across, along = _rotated(mix, image, index + 1, up, x + 1, width, interior)
            link = read(conductance, index + 1, x + 1, width, zero, interior)
            flux -= link * (mix[1] * across + mix[3] * along)
            if y + 1 < height:
                _, across, along = _rotated(mix, image, index + width, width, x, width, interior)
                link = read(conductance, index + width, x, width, zero, interior)
                flux -= link * (mix[0] * across + mix[2] * along)
            through = zero
            if z > 0:
                through += own * (here - read(image, index - plane, x, width, here, interior))
            if z + 1 < slices:
                link = read(conductance, index + plane, x, width, zero, interior)
                through += link * (here - read(image, index + plane, x, width, here, interior))
            write(out, index, x, width, flux + mix[4] * mix[4] * through, interior)
