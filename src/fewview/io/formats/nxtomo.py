"""NeXus files that follow the NXtomo application definition."""

from typing import Any

import h5py
import numpy as np

from fewview.io import limits
from fewview.io.formats import hdf5_datasets
from fewview.io.raw import FARTHEST_CONE_SOURCE, RawScan
from fewview.io.source import Source
from fewview.model.errors import FewviewError

PROJECTION, FLAT, DARK = range(3)


def entries(file: h5py.File) -> list[str]:
    """The NXtomo entries, which some beamlines put one level down."""
    groups = [group for group in file.values() if isinstance(group, h5py.Group)]
    found = [group for group in groups if _is_nxtomo(group)] or [
        child for group in groups for child in group.values() if _is_nxtomo(child)
    ]
    return [group.name.strip("/") for group in found]


def raw_scan(source: Source, entry: h5py.Group) -> RawScan:
    path = source.path
    name = _first(entry, "instrument/detector/data", "data/data")
    count = len(hdf5_datasets.find(path, entry, name))
    keys = _image_keys(source, entry, count)
    if not (keys == PROJECTION).any():
        raise FewviewError(
            f"The image_key of {path.name} marks no frame as a projection; check it."
        )
    frames, flat, dark = (
        hdf5_datasets.load(source, f"{entry.name}/{name}", np.flatnonzero(keys == key))
        if key in keys
        else None
        for key in (PROJECTION, FLAT, DARK)
    )
    angles = _first(entry, "sample/rotation_angle", "data/rotation_angle")
    return RawScan(
        frames=frames,
        flat=flat,
        dark=dark,
        keywords={"view_axis": 0} | _beam(entry) | ({} if flat is None else {"counts": True}),
        angle_list=hdf5_datasets.angle_list(entry, angles, keep=keys == PROJECTION),
    )


def _is_nxtomo(group: Any) -> bool:
    if not isinstance(group, h5py.Group):
        return False
    definition = hdf5_datasets.text(group.get("definition", group.attrs.get("definition")))
    return definition == "NXtomo" or "instrument/detector/image_key" in group


def _first(entry: h5py.Group, *names: str) -> str:
    return next((name for name in names if entry.get(name) is not None), names[0])


def _image_keys(source: Source, entry: h5py.Group, count: int) -> Any:
    # image_key_control also tells the alignment frames (-1) from the projections.
    name = _first(
        entry,
        "instrument/detector/image_key_control",
        "instrument/detector/image_key",
        "data/image_key",
    )
    if name not in entry:
        return np.full(count, PROJECTION)
    keys = hdf5_datasets.find(source.path, entry, name)
    if keys.size != count:
        raise limits.damaged(source.path, f"it has {count} frames and {keys.size} image keys")
    return np.rint(np.ravel(keys[()])).astype(int)


def _beam(entry: h5py.Group) -> dict[str, Any]:
    to_source = hdf5_datasets.length_mm(entry, "instrument/source/distance")
    to_detector = hdf5_datasets.length_mm(entry, "instrument/detector/distance")
    pitch = _pitch(entry, "instrument/detector")
    if pitch and to_source and to_detector and to_source < FARTHEST_CONE_SOURCE:
        distances = {"source_to_axis": to_source, "source_to_detector": to_source + to_detector}
        return {"beam": "cone"} | pitch | distances
    return {"beam": "parallel"} | (_pitch(entry, "sample") or pitch)


def _pitch(entry: h5py.Group, owner: str) -> dict[str, Any]:
    row, column = (hdf5_datasets.length_mm(entry, f"{owner}/{axis}_pixel_size") for axis in "yx")
    return {"pitch": (row or column, column)} if column else {}
