"""TIFF: any grey stack with its ImageJ or OME calibration, and our own ImageJ hyperstacks."""

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fewview.io import limits
from fewview.io.lazy import Region, blocks, open_array
from fewview.io.raw import RawScan
from fewview.io.record import SOFTWARE, Header, Record, check_header
from fewview.io.units import millimetres
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid

# A private tag keeps prior images out of the stack that other programs show.
PRIORS_TAG = 65117
MAX_PRIOR_BYTES = 2**31 - 2**24
# Resolutions that programs write when they know none, in dots per inch.
_SCREEN_DPI = (1, 72, 96, 100, 150, 300, 600)


def read_header(path: Path) -> Header | None:
    with tifffile.TiffFile(path) as tiff:
        # Fiji keeps Info but drops Software, so a copy edited there is a plain image.
        if not tiff.pages.first.software.startswith(SOFTWARE):
            return None
        return json.loads((tiff.imagej_metadata or {})["Info"])


def read_record(path: Path, header: Header, lazy: bool | None) -> Record:
    with _opened(path) as tiff:
        shape = check_header(path, header, tiff.series[0].shape)
        array = _array(path, tiff, shape, lazy)
        priors = []
        if count := header.get("priors"):
            start = tiff.pages.first.tags[PRIORS_TAG].valueoffset
            size = 4 * math.prod(shape)
            limits.require_stored(path, start + count * size)
            for offset in range(start, start + count * size, size):
                read = partial(_read_contiguous, path, offset, "<f4", shape)
                priors.append(open_array(path, shape, np.float32, read, lazy))
    return Record(header, array, priors)


def read_image(path: Path, lazy: bool | None) -> tuple[Any, Grid]:
    with _opened(path) as tiff:
        image = _array(path, tiff, _grey_shape(path, tiff), lazy)
        spacing = _spacing(tiff)
    return image, Grid(image.shape, spacing and spacing[-image.ndim :])


def read_raw(path: Path, lazy: bool | None) -> RawScan:
    frames, grid = read_image(path, lazy)
    pitch = grid.spacing[1:] if grid.ndim == 3 else grid.spacing[1]
    return RawScan(frames=frames, keywords={"pitch": pitch} if grid.unit == "mm" else {})


def write(path: Path, record: Record) -> None:
    grid, array = record.grid, record.array
    if len(record.priors) * 4 * math.prod(grid.shape) > MAX_PRIOR_BYTES:
        raise FewviewError("A TIFF cannot hold over 2 GB of prior images; save as .h5 or .zarr.")
    metadata = {"axes": "ZYX"[-grid.ndim :], "unit": grid.unit, "Info": json.dumps(record.header)}
    if grid.ndim == 3:
        metadata["spacing"] = grid.spacing[0]
    if record.kind != "scan":
        for name, start, size in zip("xyz", grid.origin[::-1], grid.spacing[::-1], strict=False):
            metadata[f"{name}origin"] = -start / size
    priors = b"".join(np.asarray(prior, "<f4").tobytes() for prior in record.priors)
    planes = (
        (plane for _, block in blocks(array) for plane in block)
        if grid.ndim == 3
        else iter([np.asarray(array)])
    )
    with warnings.catch_warnings():
        # Beyond 4 GB only the first plane is indexed, as in ImageJ's own large files.
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        tifffile.imwrite(
            path,
            planes,
            shape=grid.shape,
            dtype=array.dtype,
            byteorder="<",
            imagej=True,
            resolution=(1 / grid.spacing[-1], 1 / grid.spacing[-2]),
            software=record.header["software"],
            metadata=metadata,
            extratags=[(PRIORS_TAG, "B", len(priors), priors, True)] if priors else [],
        )


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    with tifffile.TiffFile(path) as tiff:
        yield tiff


def _grey_shape(path: Path, tiff: tifffile.TiffFile) -> tuple[int, ...]:
    return tiff.series[0].shape


def _array(path: Path, tiff: tifffile.TiffFile, shape: tuple[int, ...], lazy: bool | None) -> Any:
    series = tiff.series[0]
    size = limits.check_array(path, shape, series.dtype)
    if series.dataoffset is not None:
        limits.require_stored(path, series.dataoffset + size)
        stored = series.dtype.newbyteorder(tiff.byteorder)
        read = partial(_read_contiguous, path, series.dataoffset, stored, shape)
        return open_array(path, shape, series.dtype, read, lazy)
    return series.asarray().reshape(shape)


def _read_contiguous(
    path: Path, offset: int, dtype: Any, shape: tuple[int, ...], region: Region
) -> Any:
    return np.array(np.memmap(path, dtype, "r", offset, shape)[region])


def _spacing(tiff: tifffile.TiffFile) -> tuple[float, ...] | None:
    imagej = tiff.imagej_metadata or {}
    if mm := millimetres(imagej.get("unit")):
        x, y = tiff.pages.first.resolution
        return imagej.get("spacing", 1) * mm, mm / y, mm / x
    return None
