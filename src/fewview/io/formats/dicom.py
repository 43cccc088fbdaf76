"""DICOM slices, series and multi-frame files."""

import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fewview.io import names
from fewview.io.formats.dicom_slices import Slice, read_slices, read_values
from fewview.io.formats.table import is_dicom
from fewview.io.lazy import Region, open_array
from fewview.io.patient import axial_view
from fewview.io.saved import Kind
from fewview.io.source import Source
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid


def identify(path: Path) -> Kind | None:
    files = filter(is_dicom, names.visible(path)) if path.is_dir() else [path]
    return "image" if any(map(read_slices, files)) else None


def read_image(source: Source) -> tuple[Any, Grid]:
    path = source.path
    slices = _series(source) if path.is_dir() else read_slices(path)
    if not slices:
        raise FewviewError(
            f"{path.name} holds no grey DICOM image; choose a slice or a series' folder."
        )
    first = slices[0]
    for other in slices:
        if other.shape != first.shape or not np.allclose(other.steps, first.steps, atol=1e-3):
            raise FewviewError(
                f"{other.path.name} and {first.path.name} differ in size or orientation; "
                "keep one stack of slices in a folder."
            )
    if len(slices) == 1:
        (image,) = read_values(slices)
        return image, Grid(first.shape, first.spacing)
    slices, step = _ordered(path, slices)
    read = partial(_read, tuple(slices))
    volume = open_array(path, (len(slices), *first.shape), np.float32, read, source.lazy)
    if first.spacing is None:
        return volume, Grid(volume.shape)
    return axial_view(volume, np.array([step, *first.steps]), slices[0].position)


def _series(source: Source) -> list[Slice]:
    by_uid: dict[str, list[Slice]] = defaultdict(list)
    for path in filter(is_dicom, names.visible(source.path)):
        for item in read_slices(path):
            by_uid[item.series_uid].append(item)
    if not by_uid:
        return []
    numbers = [slices[0].series_number for slices in by_uid.values()]
    distinct = all(numbers) and len(set(numbers)) == len(numbers)
    series = dict(zip(numbers if distinct else by_uid, by_uid.values(), strict=True))
    stacks = [name for name, slices in series.items() if not all(s.is_scout for s in slices)]
    slices = series[source.choose("DICOM series", list(series), stacks)]
    return [item for item in slices if not item.is_scout] or slices


def _ordered(path: Path, slices: list[Slice]) -> tuple[list[Slice], Any]:
    """The slices by position, and the step from one to the next along their normal."""
    first = slices[0]
    normal = np.cross(first.steps[1], first.steps[0])
    normal /= np.linalg.norm(normal)
    if any(item.position is None for item in slices):
        numbered = sorted(slices, key=lambda item: (item.instance, item.frame))
        return numbered, normal * first.thickness
    slices = sorted(slices, key=lambda item: np.dot(item.position, normal))
    positions = np.array([item.position for item in slices])
    gaps = np.diff(positions @ normal)
    # Positions are often rounded to 0.1 mm.
    if gaps.min() <= 0 or np.ptp(gaps) > min(0.3 * gaps.mean(), 0.11 + 0.02 * gaps.mean()):
        raise FewviewError(
            f"The slices in {path.name} lie {gaps.min():.4g} to {gaps.max():.4g} mm apart, so they "
            "are no regular volume; open one slice, or keep an evenly spaced set in a folder."
        )
    run = positions[-1] - positions[0]
    if (tilt := np.degrees(np.arccos(min(1, gaps.sum() / np.linalg.norm(run))))) > 0.5:
        warnings.warn(
            f"{path.name} was scanned with the gantry tilted by {tilt:.1f}°, so the volume is "
            "sheared; each slice is right.",
            stacklevel=2,
        )
    return slices, normal * gaps.mean()


def _read(slices: tuple[Slice, ...], region: Region) -> Any:
    return np.stack([values[region[1:]] for values in read_values(slices[region[0]])])
