"""Data Exchange files (De Carlo et al. 2014, doi:10.1107/S160057751401604X)."""

from typing import Any

import h5py
import numpy as np

from fewview.io.formats import hdf5_datasets
from fewview.io.raw import RawScan
from fewview.io.source import Source

_DETECTOR = "measurement/instrument/detector"
_OBJECTIVE = "measurement/instrument/detection_system/objective"


def is_present(file: h5py.File) -> bool:
    return "exchange" in file and "data" in file["exchange"]


def raw_scan(source: Source, file: h5py.File) -> RawScan:
    frames = _stack(source, file, "exchange/data")
    flat, dark = (
        _stack(source, file, name)
        if name in file and getattr(file.get(name), "size", True)
        else None
        for name in ("exchange/data_white", "exchange/data_dark")
    )
    keywords: dict[str, Any] = {"beam": "parallel"}
    if flat is not None:
        keywords["counts"] = True
    if "axes" in file["exchange/data"].attrs:
        keywords["view_axis"] = 0
    # The camera's own pixel size leaves out the optics, so only sizes at the sample are used.
    if pitch := (
        hdf5_datasets.length_mm(file, f"{_OBJECTIVE}/resolution", "um")
        or hdf5_datasets.length_mm(file, f"{_DETECTOR}/actual_pixel_size_x")
    ):
        keywords["pitch"] = pitch
    angles = hdf5_datasets.angle_list(file, "exchange/theta")
    return RawScan(frames=frames, flat=flat, dark=dark, keywords=keywords, angle_list=angles)


def _stack(source: Source, file: h5py.File, name: str) -> Any:
    """A dataset with its frames first, wherever its ``axes`` attribute says that they are."""
    array = hdf5_datasets.load(source, name)
    axes = hdf5_datasets.text(file[name].attrs.get("axes")).split(":")
    frame_axis = next((index for index, axis in enumerate(axes) if axis.startswith("theta")), 0)
    return np.moveaxis(array, frame_axis, 0) if len(axes) == array.ndim else array
