"""NeXus files that follow the NXtomo application definition, or at least have its image keys."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np

from fewview.io import limits, names, units
from fewview.io.angles import AngleList
from fewview.io.formats import hdf5_datasets, hdf5_storage, nxtomo_geometry
from fewview.io.formats.hdf5_datasets import subgroups, text
from fewview.io.raw import RawScan
from fewview.io.source import Source
from fewview.model.errors import FewviewError

PROJECTION, FLAT, DARK, INVALID = range(4)
_STANDARD_DETECTOR = "instrument/detector"


@dataclass(frozen=True)
class Entry:
    """The path of an entry in its file, and of one of its detectors in the entry."""

    path: str
    detector: str


def entries(file: h5py.File) -> dict[str, Entry]:
    """The scans by name. Some beamlines put them one level down, and some state no definition."""
    top = subgroups(file)
    below = {f"{up}/{name}": child for up in top for name, child in subgroups(top[up]).items()}
    groups = _nxtomo(top) or _nxtomo(below) or top
    found = {}
    for path, group in groups.items():
        detectors = _detectors(group)
        for name in detectors:
            found[path if len(detectors) == 1 else f"{path}/{name}"] = Entry(path, name)
    return found


def choose_entry(source: Source, file: h5py.File) -> Entry | None:
    """The entry that the source asks for, by its name or its frames; None for any other array."""
    found = entries(file)
    if isinstance(wanted := file.get(str(source.dataset)), h5py.Dataset):
        holders = (e for e in found.values() if file.get(_frames_name(file, e)) == wanted)
        return next(holders, None)
    return found[source.choose("NXtomo entries", list(found))] if found else None


def raw_scan(source: Source, file: h5py.File, entry: Entry) -> RawScan:
    name, group = _frames_name(file, entry), file[entry.path]
    stack = hdf5_datasets.find(source.path, file, name)
    planned = _image_keys(source, group, entry.detector, len(stack))
    keys = np.where(np.arange(len(stack)) < hdf5_storage.written_frames(stack), planned, INVALID)
    if not (views := keys == PROJECTION).any():
        raise FewviewError(
            f"The image_key of {source.path.name} marks no written frame as a projection; check it."
        )
    frames, flat, dark = (
        hdf5_datasets.load(source, name, np.flatnonzero(keys == key)) if key in keys else None
        for key in (PROJECTION, FLAT, DARK)
    )
    keywords = {"view_axis": 0} | ({} if flat is None else {"counts": True})
    raw = RawScan(frames=frames, flat=flat, dark=dark, keywords=keywords)
    raw = raw.with_angles(partial(_angles, source, group, views, planned == PROJECTION))
    # A detector that counts photons has darks of zeros, which look unwritten.
    if lost := int(np.isin(planned[keys != planned], (PROJECTION, FLAT)).sum()):
        raw = raw.warned(limits.unwritten(source.path, lost))
    return nxtomo_geometry.with_geometry(raw, group, entry.detector, views)


def _nxtomo(groups: dict[str, h5py.Group]) -> dict[str, h5py.Group]:
    return {name: group for name, group in groups.items() if _is_nxtomo(group)}


def _is_nxtomo(group: h5py.Group) -> bool:
    definition = text(group.get("definition", group.attrs.get("definition")))
    return definition == "NXtomo" or f"{_STANDARD_DETECTOR}/image_key" in group


def _detectors(entry: h5py.Group) -> list[str]:
    """The groups that may hold the frames: those with image keys, if possible with their data."""
    if f"{_STANDARD_DETECTOR}/image_key" in entry:
        return [_STANDARD_DETECTOR]
    parts = {f"instrument/{n}": part for n, part in subgroups(entry.get("instrument")).items()}
    keyed = [name for name, part in parts.items() if "image_key" in part and "data" in part]
    ranks = {name: getattr(parts[name].get("data"), "ndim", None) for name in keyed}
    stacks = [name for name in keyed if (ranks[name] or 0) > 1]
    unreachable = [name for name in keyed if ranks[name] is None]
    is_scan = _is_nxtomo(entry) or ("data/image_key" in entry and "data/data" in entry)
    return stacks or unreachable[:1] or ([_STANDARD_DETECTOR] if is_scan else [])


def _first(group: h5py.Group, *names: str) -> str:
    return next((name for name in names if group.get(name) is not None), names[0])


def _frames_name(file: h5py.File, entry: Entry) -> str:
    return _first(file, f"{entry.path}/{entry.detector}/data", f"{entry.path}/data/data")


def _image_keys(source: Source, entry: h5py.Group, detector: str, count: int) -> Any:
    # image_key_control also tells the alignment frames (-1) from the projections.
    name = _first(entry, f"{detector}/image_key_control", f"{detector}/image_key", "data/image_key")
    if name not in entry:
        return np.full(count, PROJECTION)
    keys = hdf5_datasets.find(source.path, entry, name)
    if keys.size != count:
        raise limits.damaged(source.path, f"it has {count} frames and {keys.size} image keys")
    return np.rint(np.ravel(keys[()])).astype(int)


def _angles(source: Source, entry: h5py.Group, views: Any, planned: Any) -> AngleList | None:
    name = _first(entry, "sample/rotation_angle", "data/rotation_angle")
    if name not in entry:
        name = _turning_motor(entry, views) or name
    return hdf5_datasets.angle_list(source.path, entry, name, views, views[planned])


def _turning_motor(entry: h5py.Group, views: Any) -> str | None:
    """The one list of angles, under a beamline's own name, that changes from view to view."""
    found: dict[bytes, str] = {}
    for owner, group in subgroups(entry).items():
        for name in group:
            values, unit = hdf5_datasets.numbers(group, name)
            is_angle = units.angle_unit(unit) or names.role(name) == "angles"
            if is_angle and values.shape == views.shape and np.ptp(values[views]) > 1:
                found.setdefault(np.round(values, 1).tobytes(), f"{owner}/{name}")
    return next(iter(found.values())) if len(found) == 1 else None
