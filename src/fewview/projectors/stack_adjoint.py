"""The transpose of ``stack_forward``, a tile of voxel columns at a time.

The rays and weights of a tile's pixels are found with pixels across the lanes, and noted. They are
then applied with slices across the lanes, a few views at a time, which stay in the cache.
"""

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import (
    LANES,
    floor,
    larger,
    load,
    scratch,
    smaller,
    spread,
    store,
    store_whole,
)
from fewview.model.checks import Array
from fewview.projectors.ray_table import Bundles, Lineup
from fewview.projectors.sampling import FOUR, load_four, pick_far, plus_four, store_four
from fewview.projectors.tiles import (
    SURVEY_SIZE,
    TILE_HEIGHT,
    TILE_WIDTH,
    first_rays,
    places,
    rays_near,
    share,
)

_PIXELS = TILE_HEIGHT * TILE_WIDTH
_MOST_NOTES = 16
_ROOM = _MOST_NOTES * _PIXELS
# Tiles are taken down bands of this height, whose rays of all views stay in the cache.
BAND = 16


@kernel
def spread_bands(
    lineup: Lineup, bundles: Bundles, maps: Array, data: Array, voxels: Array, first: int, last: int
) -> None:
    height, width = voxels.shape[0] - 2, voxels.shape[1] - 2
    for band in range(first * BAND, last * BAND, BAND):
        for left in range(0, width, TILE_WIDTH):
            for top in range(band, min(band + BAND, height), TILE_HEIGHT):
                _spread_tile(lineup, bundles, maps, data, voxels, top, left)


@inline
def _spread_tile(
    lineup: Lineup, bundles: Bundles, maps: Array, data: Array, voxels: Array, top: int, left: int
) -> None:
    survey, noted, kept = scratch(SURVEY_SIZE, np.float32), 0, False
    rays, weights = scratch(_ROOM, np.int32), scratch(_ROOM, np.float32)
    height, width = voxels.shape[0] - 2, voxels.shape[1] - 2
    for bundle in range(len(lineup.start)):
        low, high, taps = rays_near(maps, bundle, top, left, survey)
        size = lineup.size[bundle]
        if high < 0 or low >= size:
            continue
        lines, positions = places(lineup.major[bundle], top, left, height, width)
        firsts, lowest = first_rays(survey, bundle), max(low, 0)
        start, furthest = lineup.start[bundle] + lowest, min(max(high, taps), size) - lowest
        for tap in range(min(taps, size)):
            if noted == _MOST_NOTES:
                _apply(rays, weights, noted, kept, data, voxels, top, left)
                noted, kept = 0, True
            for n in range(4):
                # Beyond the bundle's last ray lies one of length 0.
                offsets = smaller(larger(floor(firsts[n]) + (low - lowest), 0) + tap, furthest)
                position = pick_far(lineup.position, start, offsets, furthest)
                slope = pick_far(lineup.slope, start, offsets, furthest)
                weight = share(position, slope, lines[n], positions[n])
                at = noted * _PIXELS + n * LANES
                store(weights, at, weight * pick_far(lineup.length, start, offsets, furthest))
                steps = smaller(offsets + lowest, size - 1) * bundles.direction[bundle]
                store_whole(rays, at, steps, bundles.first_ray[bundle])
            noted += 1
    _apply(rays, weights, noted, kept, data, voxels, top, left)


@inline
def _apply(
    rays: np.ndarray,
    weights: Array,
    noted: int,
    kept: bool,
    data: Array,
    voxels: Array,
    top: int,
    left: int,
) -> None:
    """Put the noted rays into a tile, on top of what it holds if that is to be ``kept``."""
    (height, width, depth), zero = voxels.shape, spread(0)
    for y in range(min(TILE_HEIGHT, height - 2 - top)):
        for x in range(min(TILE_WIDTH, width - 2 - left)):
            to, pixel = ((top + y + 1) * width + left + x + 1) * depth, y * TILE_WIDTH + x
            if depth == FOUR:
                sums = load_four(voxels, to) if kept else (zero, zero, zero, zero)
                for note in range(noted):
                    at = np.uint64(note * _PIXELS + pixel)
                    sums = plus_four(sums, weights[at], load_four(data, rays[at] * FOUR))
                store_four(voxels, to, sums)
                continue
            for z in range(0, depth, LANES):
                total = load(voxels, to + z) if kept else zero
                for note in range(noted):
                    at = np.uint64(note * _PIXELS + pixel)
                    total += weights[at] * load(data, rays[at] * depth + z)
                store(voxels, to + z, total)
