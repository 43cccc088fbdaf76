"""Data Exchange files (De Carlo et al. 2014, doi:10.1107/S160057751401604X)."""

from typing import Any

import h5py
import numpy as np

from fewview.io import limits
from fewview.io.formats import hdf5_datasets, hdf5_storage
from fewview.io.raw import RawScan
from fewview.io.source import Source

_DETECTOR = "measurement/instrument/detector"
_OBJECTIVE = "measurement/instrument/detection_system/objective"


def is_present(file: h5py.File) -> bool:
    return "exchange" in file and "data" in file["exchange"]


def raw_scan(source: Source, file: h5py.File) -> RawScan:
    frames, lost = _stack(source, file, "exchange/data")
    if frames is None:
        raise limits.damaged(source.path, "none of its frames were written")
    # Acquisition programs create these before they know whether any will be taken.
    (flat, lost_flats), (dark, _) = (
        (None, 0)
        if name not in file or hdf5_storage.was_never_written(file.get(name))
        else _stack(source, file, name)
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
    raw = RawScan(frames=frames, flat=flat, dark=dark, keywords=keywords)
    if flat is None and "exchange/data_white" in file:
        raw = raw.noted("The file's flats were never written.")
    elif lost_flats:
        raw = raw.noted(f"The last {lost_flats} flats were never written.")
    if lost:
        raw = raw.warned(limits.unwritten(source.path, lost))
    if hdf5_datasets.text(file.get("process/acquisition/scan_type")).lower() == "helical":
        raw = raw.warned(
            f"{source.path.name} is a helical scan and is read as a circular one, which blurs the "
            "image; shift the views back to one height."
        )
    written = np.arange(len(frames) + lost) < len(frames)
    return raw.with_angles(
        lambda: hdf5_datasets.angle_list(source.path, file, "exchange/theta", written)
    )


def _stack(source: Source, file: h5py.File, name: str) -> tuple[Any, int]:
    """A dataset's written frames along the first axis, and how many more it was made for."""
    array, dataset = hdf5_datasets.load(source, name), file[name]
    axes = hdf5_datasets.text(dataset.attrs.get("axes")).split(":")
    frame_axis = next((index for index, axis in enumerate(axes) if axis.startswith("theta")), None)
    if frame_axis is None or len(axes) != dataset.ndim:
        frame_axis, views = 0, getattr(file.get("exchange/theta"), "size", None)
        # A blank end may also be rows of air in a stack of sinograms, or part of a single frame.
        if dataset.shape[:1] != (views,) and (dataset.ndim < 3 or views in dataset.shape):
            return array, 0
    count = hdf5_storage.written_frames(dataset, frame_axis)
    array = np.moveaxis(array, frame_axis, 0)
    return (array[:count] if count else None), len(array) - count
