"""NumPy's .npy and .npz files. Pickled objects in them are never loaded."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from fewview.io import limits, variables
from fewview.io.axes import image_axes
from fewview.io.lazy import open_contiguous
from fewview.io.raw import RawScan
from fewview.io.saved import Kind
from fewview.io.source import Source
from fewview.model.grid import Grid


def identify(path: Path) -> Kind | None:
    return "scan" if _is_archive(path) and variables.kind(_members(path)) == "scan" else None


def read_raw(source: Source) -> RawScan:
    if _is_archive(source.path):
        return variables.raw_scan(source, _members(source.path))
    return RawScan(frames=_single(source))


def read_image(source: Source) -> tuple[Any, Grid]:
    if _is_archive(source.path):
        members = _members(source.path)
        image = members[variables.image_name(source, members)].load()
    else:
        image = _single(source)
    image = image_axes(source.path, image)
    return image, Grid(image.shape)


def _is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _single(source: Source) -> Any:
    with source.path.open("rb") as file:
        shape, fortran_order, dtype = _header(file)
        offset = file.tell()
    if fortran_order:
        return open_contiguous(source.path, offset, shape[::-1], dtype, source.lazy).T
    return open_contiguous(source.path, offset, shape, dtype, source.lazy)


def _members(path: Path) -> dict[str, variables.Variable]:
    members = {}
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            if not entry.filename.endswith(".npy"):
                continue
            with archive.open(entry) as file:
                shape, _, dtype = _header(file)
            if dtype.kind not in "biuf":
                continue
            size = math.prod(shape) * dtype.itemsize
            if size > min(entry.file_size, entry.compress_size * limits.DEFLATE_RATIO):
                raise limits.damaged(path, f"{entry.filename} is too short for shape {shape}")
            name = entry.filename.removesuffix(".npy")
            members[name] = variables.Variable(shape, partial(_load, path, name, size))
    return members


def _load(path: Path, name: str, size: int) -> Any:
    limits.require_room(path, size)
    with np.load(path, allow_pickle=False) as archive:
        return archive[name]
