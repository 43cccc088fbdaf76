"""Reading HDF5 datasets without taking absent data for zeros."""

import contextlib
import math
import posixpath
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from fewview.io import limits, units
from fewview.io.angles import AngleList
from fewview.io.formats import hdf5_links, hdf5_storage
from fewview.io.lazy import Region, open_array
from fewview.io.source import Source
from fewview.model.errors import FewviewError

with contextlib.suppress(ImportError):
    import hdf5plugin  # noqa: F401  (registers the compression filters of fast detectors)


def text(value: Any) -> str:
    """The text in an attribute or a dataset, however it is wrapped; empty if there is none."""
    if isinstance(value, h5py.Dataset):
        value = value[()] if value.size == 1 else None
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    return value.strip() if isinstance(value, str) else ""


def subgroups(group: Any) -> dict[str, h5py.Group]:
    items = group.items() if isinstance(group, h5py.Group) else ()
    return {name: item for name, item in items if isinstance(item, h5py.Group)}


def numeric(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """The datasets of numbers, those in other files too; ``visit`` would pass over their links."""
    links: dict[str, Any] = {}
    group.visititems_links(links.__setitem__)
    own = (name for name, link in links.items() if not isinstance(link, h5py.SoftLink))
    # A dataset with two names counts once.
    named = {item: name for name in reversed([*own]) if _is_numeric(item := group.get(name))}
    return {name: item for item, name in reversed(named.items())}


def numbers(group: h5py.Group, name: str) -> tuple[NDArray[Any], str]:
    """A number or a list as a row, and its unit; an empty row if there is no such thing."""
    dataset = group.get(name)
    if not _is_numeric(dataset) or dataset.size > limits.MAX_FRAMES:
        return np.empty(0), ""
    return np.ravel(dataset[()]), unit_of(dataset)


def length_mm(group: h5py.Group, name: str, unit: str = "") -> float | None:
    """A length, unless it is absent, zero, not a number or in an unknown unit."""
    values, stated = numbers(group, name)
    mm = units.millimetres(stated or unit)
    value = abs(float(values[0])) if values.size else 0
    return value * mm if mm and 0 < value < math.inf else None


def angle_list(path: Path, group: h5py.Group, name: str, *masks: Any) -> AngleList | None:
    """The angles, or those of them that the first mask of their own length marks."""
    if name not in group or hdf5_storage.was_never_written(group.get(name)):
        return None
    if not isinstance(group.get(name), h5py.Group):
        find(path, group, name)
    values, unit = numbers(group, name)
    values = next((values[mask] for mask in masks if mask.shape == values.shape), values)
    return AngleList.from_array(name, values, units.angle_unit(unit)) if values.size else None


def find(path: Path, group: h5py.Group, name: str) -> h5py.Dataset:
    """A dataset whose links all lead somewhere and whose data were all written."""
    dataset = group.get(name)
    if not isinstance(dataset, h5py.Dataset):
        if linked := [*hdf5_links.along(group, name, set())]:
            raise _broken_link(path, linked[-1])
        raise limits.damaged(path, f"it has no dataset {posixpath.join(group.name, name)}")
    if dataset.ndim >= 2:
        limits.check_array(path, dataset.shape, dataset.dtype)
    hdf5_storage.require_stored(path, dataset)
    parts = dataset.virtual_sources() if dataset.is_virtual else ()
    for file_name, source_name in {(part.file_name, part.dset_name) for part in parts}:
        if not (place := hdf5_links.locate(dataset, file_name)).is_file():
            raise _broken_link(path, place)
        with h5py.File(place) as file:
            find(path, file, source_name)
    return dataset


def load(source: Source, name: str, frames: NDArray[np.intp] | None = None) -> Any:
    """A dataset, or some of its frames in rising order; lazy as the source asks."""
    with h5py.File(source.path) as file:
        dataset = find(source.path, file, name)
        shape, dtype = dataset.shape, dataset.dtype
        if len(shape) < 2:
            limits.require_room(source.path, dataset.nbytes)
            return dataset[()]
        filtered = dataset.id.get_create_plist().get_nfilters()
        # A virtual dataset's sources may be compressed, usually frame by frame.
        grain = None if dataset.is_virtual else dataset.chunks if filtered else (1,) * len(shape)
    shape = shape if frames is None else (len(frames), *shape[1:])
    read = partial(_read, source.path, name, frames)
    return open_array(source.path, shape, dtype, read, source.lazy, grain)


def _read(path: Path, name: str, frames: NDArray[np.intp] | None, region: Region) -> Any:
    with h5py.File(path) as file:
        dataset = file[name]
        if frames is None:
            return dataset[region]
        wanted = frames[region[0]]
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
        parts = [dataset[(slice(run[0], run[-1] + 1), *region[1:])] for run in runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _is_numeric(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and item.shape is not None and item.dtype.kind in "biuf"


def unit_of(dataset: h5py.Dataset) -> str:
    return text(dataset.attrs.get("units", dataset.attrs.get("unit")))


def _broken_link(path: Path, target: Path) -> FewviewError:
    place = "the same folder" if target.parent == path.parent else target.parent
    return FewviewError(
        f"Data of {path.name} are linked to {target.name}, which is missing or lacks them; "
        f"put {target.name} in {place}."
    )
