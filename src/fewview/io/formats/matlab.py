"""MATLAB files up to version 7.3. Arrays keep the indices that they have in MATLAB."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from fewview.io import limits, variables
from fewview.io.axes import image_axes
from fewview.io.formats import hdf5_datasets, helsinki
from fewview.io.raw import RawScan
from fewview.io.saved import Kind
from fewview.io.source import Source
from fewview.io.variables import Variable
from fewview.model.grid import Grid

_NUMERIC = ("double", "single", "logical", "int", "uint")


def identify(path: Path) -> Kind | None:
    # Older versions show a struct's fields only when it is loaded whole.
    if not h5py.is_hdf5(path) and any(helsinki.is_struct(name) for name, *_ in _listing(path)):
        return "scan"
    return variables.kind(_variables(Source(path)))


def read_raw(source: Source) -> RawScan:
    found = _variables(source)
    return helsinki.raw_scan(source, found) or variables.raw_scan(source, found)


def read_image(source: Source) -> tuple[Any, Grid]:
    found = _variables(source)
    name = variables.image_name(source, found)
    image = image_axes(source.path, found[name].load())
    return image, helsinki.image_grid(name, image.shape)


def _variables(source: Source) -> dict[str, Variable]:
    """The numeric arrays and the texts; a struct's fields are named ``struct/field``."""
    return dict(_version_73(source) if h5py.is_hdf5(source.path) else _version_5(source.path))


def _listing(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    with path.open("rb") as file:
        return scipy.io.whosmat(file)


def _version_5(path: Path) -> Iterator[tuple[str, Variable]]:
    for name, shape, matlab_class in _listing(path):
        if matlab_class.startswith(_NUMERIC):
            yield name, Variable(shape, partial(_load, path, name, shape))
        elif matlab_class == "struct":
            yield from _fields(name, _load(path, name, shape))


def _load(path: Path, name: str, shape: tuple[int, ...]) -> Any:
    limits.require_stored(path, math.prod(shape) / limits.DEFLATE_RATIO)
    limits.require_room(path, 8 * math.prod(shape))
    return scipy.io.loadmat(path, variable_names=[name], simplify_cells=True)[name]


def _fields(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if isinstance(value, Mapping):
        for field, item in value.items():
            yield from _fields(f"{name}/{field}", item)
    elif isinstance(value, str):
        yield name, Variable((0,), lambda: value)
    elif isinstance(value, np.ndarray | int | float) and np.asarray(value).dtype.kind in "biuf":
        yield name, Variable(np.shape(value), lambda: value)


def _version_73(source: Source) -> Iterator[tuple[str, Variable]]:
    with h5py.File(source.path) as file:
        for name, dataset in hdf5_datasets.numeric(file).items():
            if name.startswith("#") or dataset.attrs.get("MATLAB_empty"):
                continue
            if hdf5_datasets.text(dataset.attrs.get("MATLAB_class")) == "char":
                yield name, Variable((0,), partial(_text_73, source.path, name))
            else:
                yield name, Variable(dataset.shape[::-1], partial(_array_73, source, name))


def _array_73(source: Source, name: str) -> Any:
    # MATLAB stores columns first, so HDF5 shows the axes reversed.
    return hdf5_datasets.load(source, name).T.squeeze()


def _text_73(path: Path, name: str) -> str:
    return "".join(map(chr, hdf5_datasets.load(Source(path, lazy=False), name).ravel()))
