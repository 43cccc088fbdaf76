"""TIFF: any grey stack with its ImageJ or OME calibration, and our own ImageJ hyperstacks."""

import json
import math
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from fewview.io.lazy import blocks, open_contiguous
from fewview.io.limits import MAX_PRIOR_BYTES
from fewview.io.raw import RawScan
from fewview.io.record import SOFTWARE, Header, Record, check_header
from fewview.io.source import Source
from fewview.io.tiff_pixels import open_pixels
from fewview.io.units import millimetres
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid

# A private tag keeps prior images out of the stack that other programs show.
PRIORS_TAG = 65117
# Resolutions that programs write when they know none, in dots per inch.
_DEFAULT_DPI = (72, 96, 100, 150, 300, 600)
_RESOLUTION_UNIT_MM = {2: 25.4, 3: 10.0, 4: 1.0, 5: 1e-3}


def read_header(path: Path) -> Header | None:
    with tifffile.TiffFile(path) as tiff:
        # Fiji keeps Info but drops Software, so a copy edited there is a plain image.
        if not tiff.pages.first.software.startswith(SOFTWARE):
            return None
        return json.loads((tiff.imagej_metadata or {})["Info"])


def read_record(source: Source, header: Header) -> Record:
    path, lazy = source.path, source.lazy
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        planes = (tiff.imagej_metadata or {}).get("images", 1)
        shape = check_header(path, header, (planes, *page.shape))
        array = open_contiguous(
            path, page.dataoffsets[0], shape, np.dtype(page.dtype).newbyteorder("<"), lazy
        )
        priors = []
        for index in range(header.get("priors", 0)):
            offset = page.tags[PRIORS_TAG].valueoffset + index * 4 * math.prod(shape)
            priors.append(open_contiguous(path, offset, shape, "<f4", lazy))
    return Record(header, array, priors)


def read_image(source: Source) -> tuple[Any, Grid]:
    with tifffile.TiffFile(source.path) as tiff:
        image = _calibrated(open_pixels(source, tiff), tiff.imagej_metadata or {})
        spacing = _ome_spacing(tiff) or _imagej_spacing(tiff) or _tagged_spacing(tiff)
    return image, Grid(image.shape, spacing and spacing[-image.ndim :])


def read_raw(source: Source) -> RawScan:
    return RawScan.of_image(*read_image(source))


def write(path: Path, record: Record) -> None:
    grid, array = record.grid, record.array
    if len(record.priors) * 4 * math.prod(grid.shape) > MAX_PRIOR_BYTES:
        raise FewviewError("A TIFF cannot hold over 2 GB of prior images; save as .h5 or .zarr.")
    metadata: dict[str, Any] = {
        "axes": "ZYXS",
        "unit": grid.unit,
        "Info": json.dumps(record.header),
    }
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
            shape=(*(1, *grid.shape)[-3:], 1),
            dtype=array.dtype,
            byteorder="<",
            imagej=True,
            resolution=(1 / grid.spacing[-1], 1 / grid.spacing[-2]),
            software=record.header["software"],
            metadata=metadata,
            extratags=[(PRIORS_TAG, "B", len(priors), priors, True)] if priors else [],
        )


def _calibrated(image: Any, stated: dict[str, Any]) -> Any:
    """ImageJ saves signed 16-bit values, HU among them, as unsigned ones and a straight line."""
    if stated.get("cf") != 0 or image.dtype.kind != "u":
        return image
    return image * np.float32(stated.get("c1", 1)) + np.float32(stated.get("c0", 0))


def _ome_spacing(tiff: tifffile.TiffFile) -> tuple[float, ...] | None:
    pixels = ElementTree.fromstring(tiff.ome_metadata or "<none/>").find(".//{*}Pixels")
    if pixels is None:
        return None
    z, y, x = (
        float(pixels.get(f"PhysicalSize{axis}", 0))
        * (millimetres(pixels.get(f"PhysicalSize{axis}Unit", "um")) or 0)
        for axis in "ZYX"
    )
    return (z or x, y or x, x) if x > 0 else None


def _imagej_spacing(tiff: tifffile.TiffFile) -> tuple[float, ...] | None:
    stated = tiff.imagej_metadata or {}
    x, y = tiff.pages.first.resolution
    if not (mm := millimetres(stated.get("unit"))) or min(x, y) <= 0:
        return None
    z_mm, y_mm = (millimetres(stated.get(key)) or mm for key in ("zunit", "yunit"))
    return abs(stated.get("spacing") or 1) * z_mm, y_mm / y, mm / x


def _tagged_spacing(tiff: tifffile.TiffFile) -> tuple[float, ...] | None:
    page = tiff.pages.first
    x, y = page.resolution
    mm = _RESOLUTION_UNIT_MM.get(page.resolutionunit)
    if mm is None or any(n <= 1 or round(n * 25.4 / mm, 1) in _DEFAULT_DPI for n in (x, y)):
        return None
    return mm / x, mm / y, mm / x
