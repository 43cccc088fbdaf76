"""Ray weights: kept as a view of their distinct values, and what stands in for a left-out ray."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fewview.model import checks
from fewview.model.checks import Array, is_lazy
from fewview.model.errors import FewviewError


def checked_weights(weights: Any, shape: tuple[int, ...], lazy: bool) -> Array:
    """A read-only float32 view of ``shape``. Beside ``lazy`` data, a Dask array stays one."""
    if lazy and is_lazy(weights) and weights.shape == shape:
        return weights.astype(np.float32)
    if isinstance(weights, np.ndarray) and weights.shape == shape:
        weights = compact(weights)
    values = checks.finite_array("weights", weights, "give such rays a weight of 0")
    if values.min() < 0:
        raise FewviewError(f"weights must not be negative, but one is {values.min():g}.")
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        per_view = shape[0], *[1] * (len(shape) - 1)
        raise FewviewError(
            f"weights of shape {values.shape} do not broadcast to the data's {shape}; give one "
            f"per ray, or axes of length 1 where they repeat, such as {per_view}."
        ) from None


def compact(weights: Array) -> Array:
    """A broadcast view with each axis along which it repeats cut to length 1."""
    if is_lazy(weights):
        return weights
    return weights[tuple(slice(None if stride else 1) for stride in weights.strides)]


def mapped(weights: Array | None, function: Callable[[Array], Array], shape: tuple) -> Array | None:
    """``function`` of the ``compact`` weights, as a view of ``shape``."""
    if weights is None:
        return None
    values = function(compact(weights))
    return values if is_lazy(values) else np.broadcast_to(values, shape)


def of_views(weights: Array | None, views: Any) -> Array | None:
    """The weights of some views. Indexing by an array would expand them."""
    if weights is None:
        return None
    shape = len(np.arange(len(weights))[views]), *weights.shape[1:]
    return mapped(weights, lambda own: own if len(own) == 1 else own[views], shape)


def filled_in(data: Array, weights: Array | None) -> Array:
    """The data with each left-out ray interpolated from those that count; a copy, if any are.

    That is along the detector's row, or across the rows or the views where nothing of a row or of
    a view is left.
    """
    if weights is None or compact(weights).all():
        return data
    out = np.empty(data.shape, np.float32)
    known: Any = compact(weights) > 0
    for view, values in enumerate(data):
        out[view] = _interpolated(values, known[view % len(known)])
    for axis in reversed(range(data.ndim - 1)):
        known = known.any(axis=-1)
        for index in np.ndindex(data.shape[:axis]):
            lines = known[tuple(n % size for n, size in zip(index, known.shape, strict=False))]
            if not lines.all():
                out[index] = _interpolated(out[index].T, lines).T
    return out


def _interpolated(values: Array, known: np.ndarray) -> Array:
    """Linear along the last axis, level beyond the last ``known`` value, and 0 without any."""
    count, known = values.shape[-1], np.broadcast_to(known, values.shape)
    places, values = np.arange(count, dtype=np.int32), np.where(known, values, np.float32(0))
    before = np.maximum.accumulate(np.where(known, places, -1), axis=-1)
    after = np.minimum.accumulate(np.where(known, places, count)[..., ::-1], axis=-1)[..., ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == count, before, after)
    low, high = (np.take_along_axis(values, each % count, axis=-1) for each in (before, after))
    return low + (high - low) * ((places - before) / np.maximum(after - before, 1)).astype("f4")
