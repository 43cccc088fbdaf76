"""Nikon (X-Tek) scans: an .xtekct file, numbered TIFFs and perhaps an angle file.

Nikon publishes no specification. Signs follow the readers of CIL and TIGRE.
"""

from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from fewview.io import frames, names
from fewview.io.angles import AngleList, Angles
from fewview.io.raw import RawScan
from fewview.io.record import Kind
from fewview.io.source import Source
from fewview.io.text import Settings
from fewview.model.errors import FewviewError


def identify(path: Path) -> Kind | None:
    return "scan" if Settings(path, ("XTekCT",)).text("SrcToObject") else None


def read_raw(source: Source) -> RawScan:
    stated = Settings(source.path, ("XTekCT",))
    views = int(stated.positive("Projections"))
    stack = frames.open_frames(_files(stated, views), source.lazy)
    shape = tuple(int(stated.number(f"DetectorPixels{axis}")) for axis in "YX")
    if stack.shape[1:] != shape:
        raise FewviewError(
            f"{source.path.name} describes frames of {shape} pixels and its files have "
            f"{stack.shape[1:]}; correct DetectorPixels and DetectorPixelSize in it."
        )
    white = stated.number("WhiteLevel", 0)
    raw = RawScan(
        frames=stack,
        flat=np.full((1, *shape), white, np.float32) if white > 0 else None,
        keywords={"view_axis": 0, "counts": True} | _geometry(stated, *shape),
    )
    raw = _with_angles(raw, stated, views)
    skew = stated.number("CentreOfRotationTop", 0) - stated.number("CentreOfRotationBottom", 0)
    if skew or stated.number("ObjectRoll", 0) or stated.number("ObjectTilt", 0):
        raw = raw.noted("The file states a slanted axis; it is taken to be upright.")
    return raw


def _files(stated: Settings, views: int) -> list[Path]:
    folder = stated.path.parent
    below = folder / PureWindowsPath(stated.text("InputFolderName")).name
    separator = stated.text("InputSeparator") or "_"
    prefixes = [name + separator for name in (stated.text("Name"), stated.path.stem) if name]
    places = [(place, prefix) for place in (below, folder) if place.is_dir() for prefix in prefixes]
    found = max((frames.numbered(*place) for place in places), key=len)
    # The scanner may add a last frame that repeats the first.
    first = 0 if 0 in found else 1
    missing = next((n for n in range(first, first + views) if n not in found), None)
    if missing is not None:
        raise FewviewError(
            f"{stated.path.name} describes {views} projections and {prefixes[0]}{missing:04d}.tif "
            f"is missing ({len(found)} were found); put them all in its folder."
        )
    return [found[n] for n in range(first, first + views)]


def _geometry(stated: Settings, rows: int, columns: int) -> dict[str, Any]:
    to_axis, to_detector = stated.positive("SrcToObject"), stated.positive("SrcToDetector")
    height, width = (stated.positive(f"DetectorPixelSize{axis}") for axis in "YX")
    keywords = {
        "beam": "cone",
        "pitch": (height, width),
        "source_to_axis": to_axis,
        "source_to_detector": to_detector,
        "centre_row": (rows - 1) / 2 + stated.number("DetectorOffsetY", 0) / height,
    }
    centres = [stated.number(f"CentreOfRotation{end}", 0) for end in ("Top", "Bottom")]
    axis = stated.number("ObjectOffsetX", 0) * to_detector / to_axis or sum(centres) / 2
    # Zero is what the scanner writes before it has looked for the axis.
    if shift := axis - stated.number("DetectorOffsetX", 0):
        keywords["axis_column"] = (columns - 1) / 2 + shift / width
    return keywords


def _with_angles(raw: RawScan, stated: Settings, views: int) -> RawScan:
    start, step = stated.number("InitialAngle", 0), stated.number("AngularStep", 0)
    path = _angle_file(stated)
    raw = raw.with_angle_file([path] if path else [])
    if path and raw.angle_list:
        logged = raw.angle_list.values
        logged = logged[:views] if len(logged) == views + 1 else logged
        turned = _turned(logged, step, -1 if path.suffix.lower() == ".ang" else 1)
        return replace(raw, angle_list=AngleList(path.name, -(start + turned), "deg"))
    if path or not step:
        return raw
    angles = -(start + step * np.arange(views))
    return replace(raw, angle_list=AngleList(stated.path.name, angles, "deg"))


def _angle_file(stated: Settings) -> Path | None:
    beside = {path.name.lower(): path for path in names.visible(stated.path.parent)}
    stems = (stated.text("Name"), stated.path.stem, "")
    wanted = (f"{stem}{end}".lower() for end in ("_ctdata.txt", ".ang") for stem in stems)
    return next((beside[name] for name in wanted if name in beside), None)


def _turned(logged: Angles, step: float, usual_sign: int) -> Angles:
    """How far the stage has turned since the first view, in the sense of ``AngularStep``."""
    steady = np.unwrap(logged, period=360) - logged[0]
    steps = np.diff(steady)
    if step and ((steps > 0).all() or (steps < 0).all()):
        return np.abs(steady) * np.sign(step)
    return usual_sign * (logged - logged[0])
