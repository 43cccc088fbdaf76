"""The pixels of TIFF files, checked against the file before they are read."""

import math
import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fewview.io import limits
from fewview.io.axes import grey, one_stack
from fewview.io.lazy import Region, open_array, open_contiguous
from fewview.io.source import Source
from fewview.model.errors import FewviewError


def open_pixels(source: Source, tiff: tifffile.TiffFile, only_series: int | None = None) -> Any:
    """One grey image or stack, (y, x) or (frame, y, x), from all of the file or from one series."""
    path = source.path
    limits.check_array(path, tiff.pages.first.shape, tiff.pages.first.dtype or "V")
    _check_page_chain(path, tiff)
    wanted = tiff.series if only_series is None else [tiff.series[only_series]]
    series, *others = [s for s in wanted if not s.keyframe.is_reduced] or wanted
    for other in others:
        if (other.keyframe.shape, other.dtype) != (series.keyframe.shape, series.dtype):
            raise FewviewError(
                f"{path.name} holds frames of different sizes or types ({series.keyframe.shape} "
                f"and {other.keyframe.shape}); save frames that are all alike."
            )
    shape, axes = tuple(series.shape), series.axes
    if others:  # frames that were appended one at a time
        count = sum(part.size for part in (series, *others)) // series.keyframe.size
        shape, axes = (count, *series.keyframe.shape), "I" + series.keyframe.axes
    limits.check_array(path, shape, series.dtype)
    planes = math.prod(shape) // series.keyframe.size
    promised = (tiff.imagej_metadata or {}).get("images", 0)
    if promised > planes * series.keyframe.shaped[0]:
        raise limits.damaged(path, f"it holds {planes} of its {promised} frames")
    if series.dataoffset is not None and not others:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        array = open_contiguous(path, series.dataoffset, shape, dtype, source.lazy)
    else:
        pages = [page for part in (series, *others) for page in part.pages]
        indices = np.array([_checked_index(path, tiff, page) for page in pages])
        if others:  # tifffile groups pages by how they are stored, not by their order
            indices.sort()
        if len(indices) != planes:
            raise limits.damaged(path, f"it holds {len(indices)} of its {planes} frames")
        stack = (planes, *series.keyframe.shape)
        read = partial(_read_pages, path, indices)
        array = open_array(path, stack, series.dtype, read, source.lazy).reshape(shape)
    # tifffile marks any stack of 3 or 4 frames as colour, and records the array's true shape.
    as_saved = (
        series.kind == "shaped" and len(shape) == 3 and (axes[0] == "S" or array.itemsize > 1)
    )
    if "S" in axes and not as_saved:
        array, axes = grey(source, np.moveaxis(array, axes.index("S"), -1)), axes.replace("S", "")
    # Three axes are a stack whatever their names, as writers call the first one C by default.
    return array if array.ndim <= 3 else one_stack(source, array, axes)


def _check_page_chain(path: Path, tiff: tifffile.TiffFile) -> None:
    """Refuse a file whose last page points to a further one, which tifffile would only log."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    pointer = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(pointer) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, pointer)[0]:
        raise limits.damaged(path, f"it breaks off after frame {len(tiff.pages)}")


def _checked_index(path: Path, tiff: tifffile.TiffFile, page: Any) -> int:
    if page is None or page.parent is not tiff:
        raise FewviewError(
            f"Some frames of {path.name} are missing or lie in other files; "
            "save one channel as one file."
        )
    ends = np.add(page.dataoffsets, page.databytecounts)
    if len(ends) < math.prod(page.keyframe.chunked) or not all(page.databytecounts):
        raise limits.damaged(path, f"parts of frame {page.index} are missing")
    limits.require_stored(path, ends.max())
    return page.index


def _read_pages(path: Path, indices: Any, region: Region) -> Any:
    with tifffile.TiffFile(path) as tiff:
        return np.stack([tiff.pages[int(i)].asarray()[region[1:]] for i in indices[region[0]]])
