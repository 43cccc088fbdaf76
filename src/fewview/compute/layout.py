"""Moving data into and out of the layouts that the vector kernels read."""

import math

import numpy as np

from fewview.compute.jit import inline, kernel
from fewview.compute.simd import LANES, element, transpose_tile
from fewview.compute.threads import split
from fewview.model.checks import Array

_CACHE_LINE = 64


@inline
def whole_vectors(count: int) -> int:
    """``count`` rounded up to a multiple of the vector width."""
    return (count + LANES - 1) // LANES * LANES


def padded(count: int) -> int:
    """``whole_vectors`` for callers outside a kernel."""
    return -(-count // LANES) * LANES


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Zeros that start on a cache line, so that no aligned vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    skip = -spare.ctypes.data % _CACHE_LINE // 4
    return spare[skip : skip + size].reshape(shape)


@kernel
def aligned_line(size: int) -> Array:
    """``aligned_zeros`` for a kernel's own working line."""
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    skip = -np.int64(spare.ctypes.data) % _CACHE_LINE // 4
    return spare[skip : skip + size]


def aligned(values: Array) -> Array:
    """A copy that starts on a cache line."""
    copy = aligned_zeros(values.shape)
    copy[...] = values
    return copy


def transpose_planes(source: Array, target: Array) -> None:
    """``target[p, j, i] = source[p, i, j]``, for views whose last axes are contiguous."""
    planes, rows, columns = source.shape
    flat_source, source_steps = _flat_span(source)
    flat_target, target_steps = _flat_span(target)
    split(
        lambda first, last: _transpose_planes(
            flat_source, source_steps, flat_target, target_steps, rows, columns, first, last
        ),
        planes,
        source.size,
    )


def _flat_span(view: Array) -> tuple[Array, tuple[int, int]]:
    """The memory that a strided view spans, and the view's first two strides in elements."""
    steps = [stride // 4 for stride in view.strides]
    span = 1 + sum((n - 1) * step for n, step in zip(view.shape, steps, strict=True))
    return np.lib.stride_tricks.as_strided(view, (span,), (4,)), (steps[0], steps[1])


@kernel
def _transpose_planes(
    source: Array,
    source_steps: tuple[int, int],
    target: Array,
    target_steps: tuple[int, int],
    rows: int,
    columns: int,
    first: int,
    last: int,
) -> None:
    for plane in range(first, last):
        start, to = plane * source_steps[0], plane * target_steps[0]
        transpose(source, start, source_steps[1], target, to, target_steps[1], rows, columns)


@inline
def transpose(
    source: Array,
    start: int,
    stride: int,
    target: Array,
    to: int,
    to_stride: int,
    rows: int,
    columns: int,
) -> None:
    """Transpose a block, given by flat indices. The last tiles overlap, to stay inside it."""
    if rows < LANES or columns < LANES:
        for i in range(rows):
            for j in range(columns):
                target[to + j * to_stride + i] = element(source, start + i * stride + j)
        return
    for row in range(0, rows, LANES):
        i = min(row, rows - LANES)
        for column in range(0, columns, LANES):
            j = min(column, columns - LANES)
            transpose_tile(
                source, start + i * stride + j, stride, target, to + j * to_stride + i, to_stride
            )
