"""Arithmetic on large, contiguous float32 arrays without a copy. Sums are taken in float64."""

import math

import numpy as np

from fewview.compute.jit import kernel
from fewview.model.checks import Array


def dot(first: Array, second: Array) -> float:
    return float(_dot(first.reshape(-1), second.reshape(-1)))


def norm(values: Array) -> float:
    return math.sqrt(dot(values, values))


def weighted_norm(values: Array, weights: Array | None) -> float:
    """The root of the sum of ``weights * values²``, for weights that may be a broadcast view."""
    if weights is None:
        return norm(values)
    return math.sqrt(sum(dot(view, view * own) for view, own in zip(values, weights, strict=True)))


def add_scaled(target: Array, factor: float, values: Array) -> None:
    """``target += factor * values``."""
    _add_scaled(target.reshape(-1, copy=False), np.float32(factor), values.reshape(-1))


def relative(error: float, size: float) -> float:
    """``error / size``, and 0 for a scan of nothing."""
    return error / size if size else 0.0


@kernel
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for n in range(len(first)):
        total += np.float64(first[n]) * np.float64(second[n])
    return total


@kernel
def _add_scaled(target: Array, factor: float, values: Array) -> None:
    for n in range(len(target)):
        target[n] += factor * values[n]
