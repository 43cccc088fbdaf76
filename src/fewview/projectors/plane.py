"""Joseph's projector for one slice, with neighbouring rays or pixels across the vector lanes.

Rays that follow the columns read a transposed copy of the image, so every read runs along memory.
The transpose does not scatter: each pixel sums the few rays that pass within one pixel of it, with
the weights that the forward pass used. Threads can then share out lines and never collide.
"""

import math

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.layout import padded, transpose, whole_vectors
from fewview.compute.simd import (
    LANES,
    REACH,
    WINDOW,
    element,
    floor,
    lane_numbers,
    load,
    pick,
    smaller,
    spread,
    store,
)
from fewview.compute.threads import split
from fewview.model.checks import Array
from fewview.projectors.ray_table import Bundles, RayTable
from fewview.projectors.sampling import clamp, hat, interpolate, pick_far

# Lines that take all the bundles before the next lines do, so that they stay in the cache.
_BLOCK = 64


def forward(rays: RayTable, bundles: Bundles, image: Array, out: Array) -> None:
    height, width = image.shape
    by_row, by_column = _bordered_lines(image)
    data = out.reshape(-1)
    split(
        lambda first, last: _forward(
            rays, bundles, by_row, by_column, height, width, data, first, last
        ),
        len(bundles.size),
        out.size * max(height, width),
    )


def adjoint(rays: RayTable, bundles: Bundles, data: Array, out: Array) -> None:
    height, width = out.shape
    by_row = np.zeros((height, padded(width)), np.float32)
    by_column = np.zeros((width, padded(height)), np.float32)
    values = data.reshape(-1)
    parts = max(height, width)

    def task(first: int, last: int) -> None:
        for major, (lines, length) in enumerate([(by_row, width), (by_column, height)]):
            share = first * len(lines) // parts, last * len(lines) // parts
            _adjoint(rays, bundles, major, values, lines, length, *share)

    split(task, parts, data.size * parts)
    _merge(by_row, by_column, out)


@inline
def _stride(length: int) -> int:
    """Room for a line and its border. An odd count of vectors spreads lines over the cache."""
    return whole_vectors(length + 2) | LANES


@kernel
def _bordered_lines(image: Array) -> tuple[Array, Array]:
    height, width = image.shape
    by_row = np.zeros(height * _stride(width) + WINDOW, np.float32)
    by_column = np.zeros(width * _stride(height) + WINDOW, np.float32)
    for y in range(height):
        line = by_row[y * _stride(width) + 1 :]
        for x in range(width):
            line[x] = image[y, x]
    transpose(by_row, 1, _stride(width), by_column, 1, _stride(height), height, width)
    return by_row, by_column


@kernel
def _merge(by_row: Array, by_column: Array, out: Array) -> None:
    height, width = out.shape
    transpose(by_column.ravel(), 0, by_column.shape[1], out.ravel(), 0, width, width, height)
    for y in range(height):
        for x in range(width):
            out[y, x] += by_row[y, x]


@inline
def _order_rays(
    rays: RayTable, bundles: Bundles, bundle: int, position: Array, slope: Array
) -> None:
    """Copy a bundle's rays in order of position, repeating the last to fill its vector."""
    size = bundles.size[bundle]
    for n in range(whole_vectors(size)):
        ray = bundles.first_ray[bundle] + min(n, size - 1) * bundles.direction[bundle]
        position[n], slope[n] = rays.position[ray], rays.slope[ray]


@kernel
def _forward(
    rays: RayTable,
    bundles: Bundles,
    by_row: Array,
    by_column: Array,
    height: int,
    width: int,
    data: Array,
    first: int,
    last: int,
) -> None:
    room = bundles.size.max() + LANES
    position, slope = np.empty(room, np.float32), np.empty(room, np.float32)
    sums, spans = np.empty(room, np.float32), np.empty((room // LANES + 1, 2), np.int64)
    for bundle in range(first, last):
        follows_rows = bundles.major[bundle] == 0
        image = by_row if follows_rows else by_column
        lines, length = (height, width) if follows_rows else (width, height)
        size, direction = bundles.size[bundle], bundles.direction[bundle]
        _order_rays(rays, bundles, bundle, position, slope)
        spans[:, 0], spans[:, 1] = lines, 0
        for n in range(size):
            ray, group = bundles.first_ray[bundle] + n * direction, n // LANES
            if rays.first_line[ray] < rays.end_line[ray]:
                spans[group, 0] = min(spans[group, 0], rays.first_line[ray])
                spans[group, 1] = max(spans[group, 1], rays.end_line[ray])
        for n in range(0, size, LANES):
            begin, end = spans[n // LANES]
            positions, slopes = load(position, n), load(slope, n)
            total, from_middle = spread(0), spread(begin - lines // 2)
            for line in range(begin, end):
                crossing = clamp(positions + slopes * from_middle, length + 1)
                total += interpolate(image, line * _stride(length), crossing)
                from_middle += 1
            store(sums, n, total)
        for n in range(size):
            ray = bundles.first_ray[bundle] + n * direction
            data[ray] = sums[n] * rays.length[ray]


@kernel
def _adjoint(
    rays: RayTable,
    bundles: Bundles,
    major: int,
    data: Array,
    image: Array,
    length: int,
    first: int,
    last: int,
) -> None:
    room = 2 * bundles.size.max() + 2 * WINDOW
    position, slope = np.zeros(room, np.float32), np.zeros(room, np.float32)
    crossing, value = np.zeros(room, np.float32), np.zeros(room, np.float32)
    lines, stride = image.shape
    nearest = np.empty(stride, np.float32)
    for block in range(first, last, _BLOCK):
        for bundle in range(len(bundles.size)):
            if bundles.major[bundle] != major:
                continue
            size = bundles.size[bundle]
            _order_rays(rays, bundles, bundle, position, slope)
            for n in range(size):
                ray = bundles.first_ray[bundle] + n * bundles.direction[bundle]
                value[n] = data[ray] * rays.length[ray]
            value[size:] = 0
            ray_map = bundles.ray_map[bundle]
            for line in range(block, min(block + _BLOCK, last)):
                from_middle = np.float32(line - lines // 2)
                for n in range(0, size, LANES):
                    store(crossing, n, load(position, n) + load(slope, n) * from_middle)
                _add_rays(
                    crossing,
                    value,
                    nearest,
                    size,
                    ray_map,
                    from_middle,
                    image,
                    line * stride,
                    length,
                )


@inline
def _add_rays(
    crossing: Array,
    value: Array,
    nearest: Array,
    size: int,
    ray_map: Array,
    from_middle: float,
    image: Array,
    start: int,
    length: int,
) -> None:
    """Add a bundle to one line of the image, given where its rays cross that line."""
    a, b = ray_map[0, 0], ray_map[0, 1] * from_middle + ray_map[0, 2]
    c, d = ray_map[1, 0], ray_map[1, 1] * from_middle + ray_map[1, 2]
    if a * d <= b * c:
        return  # the line lies behind the source
    rays_per_pixel = (a * d - b * c) / min(d, d + c * (length + 1)) ** 2
    taps = max(2, math.ceil(min(2 * rays_per_pixel - 1e-4, size)))
    begin = int(min(max(crossing[0] - 2, 0), length)) // LANES * LANES
    end = int(min(max(crossing[size - 1] + 1, 0), length))
    # A pass of its own: inside the next loop, its long chain would hold up every load.
    before = lane_numbers() + begin
    for x in range(begin, end, LANES):
        inside = smaller(before, length)
        store(nearest, x, clamp(floor((a * inside + b) / (c * inside + d)) + 1, size))
        before += LANES
    here, reach = lane_numbers() + (begin + 1), np.float32(REACH - taps)
    for x in range(begin, end, LANES):
        lowest = element(nearest, x)
        ray, offsets, total = int(lowest), load(nearest, x) - lowest, load(image, start + x)
        furthest = element(nearest, x + LANES - 1) - lowest
        if furthest <= reach:
            for tap in range(2):
                weight = hat(pick(crossing, ray, offsets, tap) - here)
                total += weight * pick(value, ray, offsets, tap)
            for tap in range(2, taps):
                weight = hat(pick(crossing, ray, offsets, tap) - here)
                total += weight * pick(value, ray, offsets, tap)
        else:
            for tap in range(taps):
                weight = hat(pick_far(crossing, ray + tap, offsets, int(furthest)) - here)
                total += weight * pick_far(value, ray + tap, offsets, int(furthest))
        store(image, start + x, total)
        here += LANES
