"""What the steps share: treating arrays in memory and Dask arrays alike, and keeping a record."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fewview.compute.threads import raise_if_cancelled
from fewview.model import checks
from fewview.model.checks import Array, is_lazy
from fewview.model.scan import Scan, require_scan
from fewview.model.weights import compact, filled_in

# Work is done on pieces of about this many values, which bounds temporaries and time to cancel.
_PIECE = 2_000_000
_SAMPLED_ROWS = 64

Report = Callable[[float, str], object]
"""Told the fraction done, and a few words on what is going on."""


def spread(count: int, most: int) -> NDArray[np.intp]:
    """Up to ``most`` indices, evenly spread over ``range(count)``."""
    kept = min(count, most)
    return ((np.arange(kept) + 0.5) * count / kept).astype(np.intp)


def sample_of(data: Any, contiguous: bool = False) -> Array:
    """Enough views and rows (spread, or ``contiguous``), in memory, to judge the whole by."""
    if data.ndim == 2:
        return checks.real_array("The scan", data[spread(len(data), 256)])
    rows = sampled_rows(data.shape[1])
    if contiguous:
        first = max(0, (data.shape[1] - _SAMPLED_ROWS) // 2)
        rows = slice(first, first + _SAMPLED_ROWS)
    return checks.real_array("The scan", data[:, rows][spread(len(data), 12)])


def sampled_rows(rows: int) -> slice:
    return slice(None, None, max(1, rows // _SAMPLED_ROWS))


def side_width(columns: int) -> int:
    """How many columns at each side of the detector are looked at for air."""
    return max(1, min(columns // 8, max(3, columns // 40)))


def map_views(function: Callable[[Array], Array], data: Any, columns: int | None = None) -> Any:
    """Apply a function that treats each detector row of each view on its own.

    ``columns`` is the width of its output, if that changes.
    """
    columns = columns or data.shape[-1]
    if is_lazy(data):
        data = data.rechunk({data.ndim - 1: -1})
        chunks = (*data.chunks[:-1], (columns,))
        return data.map_blocks(function, chunks=chunks, meta=np.empty((0,) * data.ndim, np.float32))
    out = np.empty((*data.shape[:-1], columns), np.float32)
    for part in view_pieces(data.shape):
        out[part] = function(data[part])
    return out


def view_pieces(shape: tuple[int, ...]) -> Iterator[slice]:
    """Slices that cover the views, with a chance to cancel before each."""
    step = max(1, _PIECE // int(np.prod(shape[1:])))
    for start in range(0, shape[0], step):
        raise_if_cancelled()
        yield slice(start, start + step)


def measured(scan: Scan) -> Scan:
    """The scan with its left-out rays interpolated, so that their values reach no other ray."""
    require_scan(scan)
    if scan.weights is None:
        return scan
    if not scan.is_lazy:
        return scan.replace(data=filled_in(scan.data, scan.weights))
    import dask.array as da

    data: Any = da.rechunk(scan.data, {scan.data.ndim - 1: -1})
    weights = da.broadcast_to(compact(scan.weights), data.shape).rechunk(data.chunks)
    meta = np.empty((0,) * data.ndim, np.float32)
    return scan.replace(data=da.map_blocks(filled_in, data, weights, meta=meta))


def noted(scan: Scan, step: str, **details: Any) -> Scan:
    """The scan with one more entry in its record of the preparation."""
    return scan.replace(provenance=scan.provenance.extended(preparation=[{"step": step} | details]))
