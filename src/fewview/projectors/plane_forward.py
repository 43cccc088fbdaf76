"""Line integrals through one slice, with a group of neighbouring rays across the vector lanes.

Rays that follow the columns read a transposed copy of the image, so every read runs along memory.
A group mostly crosses a line within one window; a border of zeros as wide then saves clamping.
"""

from typing import NamedTuple

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.layout import aligned_zeros, padded, transpose, whole_vectors
from fewview.compute.mailbox import Mailboxes, fork_join
from fewview.compute.simd import (
    LANES,
    WINDOW,
    Vector,
    element,
    load,
    load_lanes,
    spread,
    store,
)
from fewview.model.checks import Array
from fewview.projectors.ray_table import Integers, Lineup, RayTable
from fewview.projectors.sampling import NARROW, clamp, interpolate, interpolate_near, window_track

# Lines that take all the groups before the next lines do, so that they stay in the cache.
_BLOCK = 64


class Groups(NamedTuple):
    """Per vector of a ``Lineup`` that holds rays."""

    start: Integers
    major: Integers
    first_line: Integers
    end_line: Integers


def group_rays(rays: RayTable, lineup: Lineup) -> Groups:
    start = LANES * np.flatnonzero(lineup.length[::LANES])
    # By major axis, so that a thread mostly reads the copy of the image that it made.
    start = start[np.argsort(rays.major[lineup.ray[start]], kind="stable")]
    members = lineup.ray.reshape(-1, LANES)[start // LANES]
    first, end = rays.first_line[members], rays.end_line[members]
    first_line = first.min(axis=1, where=first < end, initial=end.max())
    end_line = end.max(axis=1, where=first < end, initial=0)
    columns = start, rays.major[members[:, 0]], first_line, end_line
    return Groups(*(column.astype(np.int64) for column in columns))


def room_for_lines(height: int, width: int) -> tuple[Array, Array]:
    """The rows and the columns, each starting ``WINDOW`` into its ``_stride``."""
    by_row, by_column = (
        aligned_zeros((lines + 1, padded(length) + 3 * WINDOW)).ravel()
        for lines, length in ((height, width), (width, height))
    )
    return by_row, by_column


@inline
def _stride(length: int) -> int:
    """An odd count of vectors spreads the lines over the cache."""
    return whole_vectors(length + WINDOW) | LANES


@kernel
def copy_lines(arguments: tuple, mailboxes: Mailboxes, first: int, last: int) -> None:
    fork_join(_copy_lines, arguments, mailboxes, first, last)


@inline
def _copy_lines(image: Array, lines: tuple[Array, Array], first: int, last: int) -> None:
    """Copy some of the lines, the rows being counted before the columns."""
    (height, width), (by_row, by_column) = image.shape, lines
    for y in range(first, min(last, height)):
        for x in range(0, width, LANES):
            pixels = load_lanes(image, y * width + x, 0, width - x, 0)
            store(by_row, WINDOW + y * _stride(width) + x, pixels)
    left, stride = max(first - height, 0), _stride(height)
    count = last - height - left
    transpose(image, left, width, by_column, WINDOW + left * stride, stride, height, count)


@kernel
def project(arguments: tuple, mailboxes: Mailboxes, first: int, last: int) -> None:
    fork_join(_project, arguments, mailboxes, first, last)


@inline
def _project(
    lineup: Lineup,
    groups: Groups,
    lines: tuple[Array, Array],
    shape: tuple[int, int],
    sums: Array,
    data: Array,
    first: int,
    last: int,
) -> None:
    for group in range(first, last):
        store(sums, groups.start[group], 0)
    for major in range(2):
        image, count, length = lines[major], shape[major], shape[1 - major]
        for block in range(0, count, _BLOCK):
            for group in range(first, last):
                begin = max(block, groups.first_line[group])
                end = min(block + _BLOCK, groups.end_line[group])
                if begin < end and groups.major[group] == major:
                    at = groups.start[group]
                    total = _sum_lines(lineup, at, image, count // 2, length, begin, end)
                    store(sums, at, load(sums, at) + total)
    for group in range(first, last):
        for at in range(groups.start[group], groups.start[group] + LANES):
            if lineup.length[at]:
                data[lineup.ray[at]] = sums[at] * lineup.length[at]


@inline
def _sum_lines(
    lineup: Lineup, at: int, image: Array, middle: int, length: int, begin: int, end: int
) -> Vector:
    positions, slopes = load(lineup.position, at), load(lineup.slope, at)
    position, slope = float(element(lineup.position, at)), float(element(lineup.slope, at))
    gap = element(lineup.position, at + LANES - 1) - position
    widening = element(lineup.slope, at + LANES - 1) - slope
    total, from_middle, stride = spread(0), spread(begin - middle), _stride(length)
    starts = range(WINDOW - 1 + begin * stride, WINDOW - 1 + end * stride, stride)
    if gap + max(widening * (begin - middle), widening * (end - middle)) > NARROW:
        for start in starts:
            total += interpolate(image, start, clamp(positions + slopes * from_middle, length + 1))
            from_middle += 1
        return total
    track, advance = window_track(position + slope * (begin - middle), slope)
    for start in starts:
        total += interpolate_near(image, start, positions + slopes * from_middle, track)
        from_middle += 1
        track += advance
    return total
