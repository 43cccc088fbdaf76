"""The transpose of ``plane_forward``, a tile of pixels at a time.

The tile stays in registers for all the views, and one window mostly holds all of a view's rays that
meet it. Where they are too dense for that, every pixel tries them all.
"""

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.mailbox import Mailboxes, fork_join
from fewview.compute.simd import (
    LANES,
    WINDOW,
    Vector,
    element,
    load,
    pick,
    scratch,
    spread,
    store,
    store_lanes,
)
from fewview.model.checks import Array
from fewview.projectors.ray_table import Lineup
from fewview.projectors.tiles import (
    SURVEY_SIZE,
    TILE_HEIGHT,
    TILE_WIDTH,
    first_rays,
    places,
    rays_near,
    share,
)

_TILE_ROOM = 5 * LANES


@kernel
def weigh(lineup: Lineup, data: Array, values: Array) -> None:
    for at in range(len(values)):
        values[at] = data[lineup.ray[at]] * lineup.length[at] if lineup.length[at] else 0


@kernel
def spread_tiles(arguments: tuple, mailboxes: Mailboxes, first: int, last: int) -> None:
    fork_join(_spread_tiles, arguments, mailboxes, first, last)


@inline
def _spread_tiles(
    lineup: Lineup, maps: Array, values: Array, image: Array, first: int, last: int
) -> None:
    (height, width), zero = image.shape, spread(0)
    survey, tile = scratch(SURVEY_SIZE, np.float32), scratch(_TILE_ROOM, np.float32)
    for top in range(first * TILE_HEIGHT, last * TILE_HEIGHT, TILE_HEIGHT):
        for left in range(0, width, TILE_WIDTH):
            a = b = c = d = zero
            by_major = places(0, top, left, height, width), places(1, top, left, height, width)
            for bundle in range(len(lineup.start)):
                low, high, taps = rays_near(maps, bundle, top, left, survey)
                start, size = lineup.start[bundle], lineup.size[bundle]
                if high < 0 or low >= size:
                    continue
                lines, positions = by_major[1] if lineup.major[bundle] else by_major[0]
                if high - low < WINDOW:
                    firsts = first_rays(survey, bundle)
                    for tap in range(taps):
                        window = lineup, values, start + low, tap
                        a += _picked(window, firsts[0], lines[0], positions[0])
                        b += _picked(window, firsts[1], lines[1], positions[1])
                        c += _picked(window, firsts[2], lines[2], positions[2])
                        d += _picked(window, firsts[3], lines[3], positions[3])
                    continue
                for at in range(start + max(low, 0), start + min(high + 1, size)):
                    position, slope = element(lineup.position, at), element(lineup.slope, at)
                    a += element(values, at) * share(position, slope, lines[0], positions[0])
                    b += element(values, at) * share(position, slope, lines[1], positions[1])
                    c += element(values, at) * share(position, slope, lines[2], positions[2])
                    d += element(values, at) * share(position, slope, lines[3], positions[3])
            for n in range(4):
                store(tile, n * LANES, (a, b, c, d)[n])
            for row in range(min(TILE_HEIGHT, height - top)):
                pixels, count = load(tile, row * TILE_WIDTH), min(TILE_WIDTH, width - left)
                store_lanes(image, (top + row) * width + left, count, pixels)


@inline
def _picked(window: tuple, firsts: Vector, lines: Vector, positions: Vector) -> Vector:
    lineup, values, start, tap = window
    position, slope = (
        pick(lineup.position, start, firsts, tap),
        pick(lineup.slope, start, firsts, tap),
    )
    return pick(values, start, firsts, tap) * share(position, slope, lines, positions)
