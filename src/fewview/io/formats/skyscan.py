"""Bruker SkyScan scans: a .log file and numbered projections.

Bruker publishes no specification. Signs follow the readers of TIGRE and Tomviz.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fewview.io.angles import AngleList
from fewview.io.formats import frames
from fewview.io.raw import FARTHEST_CONE_SOURCE, RawScan
from fewview.io.saved import Kind
from fewview.io.source import Source
from fewview.io.text import ScannerLog
from fewview.model.errors import FewviewError

_SECTIONS = ("System", "Acquisition")
_TO_AXIS, _TO_DETECTOR = "Object to Source (mm)", "Camera to Source (mm)"


def identify(path: Path) -> Kind | None:
    stated = ScannerLog(path, _SECTIONS)
    # A reconstruction's log repeats the scan's, but has no projections beside it.
    is_scan = stated.text("Rotation Step (deg)") and not path.stem.lower().endswith("_rec")
    return "scan" if is_scan else None


def read_raw(source: Source) -> RawScan:
    stated = ScannerLog(source.path, _SECTIONS)
    step = stated.number("Rotation Step (deg)")
    if stated.word("Scanning Trajectory") in ("spiral", "helical"):
        raise FewviewError(f"{source.path.name} is a helical scan; only circular ones can be read.")
    raw = frames.open_counts(_files(stated), source.lazy, stated.number("Reference Intensity", 0))
    views, rows, columns = raw.frames.shape
    sign = -1 if stated.word("Rotation Direction") in ("cw", "cl", "clockwise") else 1
    angles = AngleList(source.path.name, sign * step * np.arange(views), "deg")
    # The reference intensity is on the 16-bit scale, which 8-bit exports do not keep.
    raw = replace(raw, angle_list=angles, flat=raw.flat if raw.frames.itemsize > 1 else None)
    raw = _with_geometry(raw, stated, rows, columns)
    if (parts := stated.number("Number of connected scans", 1)) > 1:
        raw = raw.warned(
            f"{source.path.name} describes part {stated.number('Current scan number', 1):g} of "
            f"{parts:g} connected scans, so the image lacks the rest of the sample; "
            "open the log of each part in turn."
        )
    if stated.word("Flat Field Correction") == "off":
        raw = raw.warned(
            f"{source.path.name} says that no flat field was applied, which leaves rings in the "
            "image; give one as flat.",
            unless="flat",
        )
    if roll := stated.number("Image Rotation", 0):
        raw = raw.noted(f"The log's image rotation of {roll:g}° is not applied.")
    return raw


def _files(stated: ScannerLog) -> list[Path]:
    prefixes = [*stated.names("Filename Prefix"), stated.path.stem]
    found = frames.numbered([stated.path.parent], prefixes)
    count = int(stated.positive("Number of Files"))
    # Some scanners count one file more than there are projections.
    views = count if count - 1 in found else max(count - 1, 1)
    if (missing := next((n for n in range(views) if n not in found), None)) is not None:
        raise FewviewError(
            f"{stated.path.name} describes {count} files and number {missing} of {prefixes[0]} is "
            f"missing ({len(found)} were found); put them all in its folder."
        )
    return [found[n] for n in range(views)]


def _with_geometry(raw: RawScan, stated: ScannerLog, rows: int, columns: int) -> RawScan:
    if stated.number(_TO_AXIS, 0) > FARTHEST_CONE_SOURCE:
        return raw.with_keywords(beam=lambda: "parallel", pitch=lambda: _at_axis(stated) or None)
    return raw.with_keywords(
        beam=lambda: "cone",
        pitch=lambda: _pitch(stated, rows, columns),
        source_to_axis=lambda: stated.positive(_TO_AXIS),
        source_to_detector=lambda: stated.positive(_TO_DETECTOR),
        centre_row=lambda: _centre_row(stated, rows),
    )


def _at_axis(stated: ScannerLog) -> float:
    return stated.number("Image Pixel Size (um)", 0) / 1000


def _pitch(stated: ScannerLog, rows: int, columns: int) -> float:
    stated.require_size(("Number of Rows", "Number of Columns"), (rows, columns))
    # The size at the axis allows for binning and for the camera's optics.
    if _at_axis(stated) and stated.text(_TO_AXIS) and stated.text(_TO_DETECTOR):
        return _at_axis(stated) * stated.positive(_TO_DETECTOR) / stated.positive(_TO_AXIS)
    binning = stated.text("Camera binning").lower().partition("x")[0] or 1
    return stated.positive("Camera Pixel Size (um)") * int(binning) / 1000


def _centre_row(stated: ScannerLog, rows: int) -> float | None:
    if stated.number("Number of Rows", rows) != rows:
        return None
    return rows - 1 - stated.number("Optical Axis (line)", (rows - 1) / 2)  # lines count upwards
