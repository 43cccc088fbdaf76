"""HDF5: our own files, and the way in to NXtomo, Data Exchange and plain datasets."""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fewview.io import names, variables
from fewview.io.axes import image_axes
from fewview.io.formats import data_exchange, hdf5_datasets, hdf5_links, hdf5_storage, nxtomo
from fewview.io.lazy import blocks
from fewview.io.raw import RawScan
from fewview.io.saved import Header, Kind, Saved, check_header
from fewview.io.source import Source
from fewview.model.grid import Grid

# The voxel size as Fiji's HDF5 plugin and ilastik look for it: (z, y, x) in micrometres.
_SIZE_ATTRIBUTE = "element_size_um"

linked_files = hdf5_links.linked_files


def read_header(path: Path) -> Header | None:
    with h5py.File(path) as file:
        text = hdf5_datasets.text(file.get("fewview"))
    return json.loads(text) if text else None


def read_record(source: Source, header: Header) -> Saved:
    array = hdf5_datasets.load(source, "data")
    check_header(source.path, header, array.shape)
    return Saved.read(header, array, lambda name, _: hdf5_datasets.load(source, name))


def write(path: Path, record: Saved) -> None:
    grid = record.grid
    arrays = {"data": record.array} | record.attachments
    with h5py.File(path, "w") as file:
        file["fewview"] = json.dumps(record.header)
        for name, array in arrays.items():
            dataset = file.create_dataset(name, array.shape, array.dtype)
            for start, block in blocks(array):
                dataset[start : start + len(block)] = block
            if grid.unit == "mm":
                dataset.attrs[_SIZE_ATTRIBUTE] = 1000 * np.array(
                    (grid.spacing[0], *grid.spacing)[-3:]
                )


def identify(path: Path) -> Kind | None:
    with h5py.File(path) as file:
        known = nxtomo.entries(file) or data_exchange.is_present(file)
        return "scan" if known or variables.kind(_variables(Source(path), file)) == "scan" else None


def read_raw(source: Source) -> RawScan:
    with h5py.File(source.path) as file:
        if entry := nxtomo.choose_entry(source, file):
            return nxtomo.raw_scan(source, file, entry)
        if data_exchange.is_present(file) and source.dataset is None:
            return data_exchange.raw_scan(source, file)
        return variables.raw_scan(source, _variables(source, file))


def read_image(source: Source) -> tuple[Any, Grid]:
    with h5py.File(source.path) as file:
        name = variables.image_name(source, _variables(source, file))
        sizes = file[name].attrs.get(_SIZE_ATTRIBUTE)
    image = image_axes(source.path, hdf5_datasets.load(source, name))
    return image, Grid(image.shape, None if sizes is None else sizes[-image.ndim :] / 1000)


def _variables(source: Source, file: h5py.File) -> dict[str, variables.Variable]:
    """The datasets, and as ``owner/name`` the numbers that are attached to them or to the file."""
    datasets, found = hdf5_datasets.numeric(file), {}
    for owner, item in {"": file, **datasets}.items():
        for name in (n for n in item.attrs if names.role(n) not in ("flat", "dark")):
            with suppress(OSError, TypeError):  # a type that h5py cannot read
                value = np.asarray(item.attrs[name])
                if value.dtype.kind in "iuf" and value.ndim < 2:
                    found[f"{owner}/{name}"] = variables.Variable(value.shape, value.copy)
    for name, dataset in datasets.items():
        load = partial(hdf5_datasets.load, source, name)
        written = partial(hdf5_storage.written_frames, dataset)
        found[name] = variables.Variable(
            dataset.shape, load, hdf5_datasets.unit_of(dataset), written
        )
    return found
