"""A folder of projections or slices, with its flats, darks and angle list found by name."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fewview.io import names
from fewview.io.formats import frames
from fewview.io.formats.table import is_zarr
from fewview.io.raw import RawScan
from fewview.io.saved import Kind
from fewview.io.source import Source
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid

# A folder with more subfolders than this is a collection, not a scan.
_MAX_SUBFOLDERS = 12
# Words that may stand beside "flat" or "dark" in a subfolder's name without naming another sample.
_GENERIC_WORDS = re.compile(
    r"(field|image|img|frame|tiff?|scan|correction|reference)s?|calib.*|open|beam|current|and|data"
    r"|before|after|pre|post|start|end"
)

Series = dict[str, list[Path]]


@dataclass(frozen=True)
class _Layout:
    views: list[Path]
    flats: list[Path]
    darks: list[Path]
    angle_files: list[Path]
    left_out: list[str]

    @property
    def is_scan(self) -> bool:
        return bool(self.flats or self.darks or self.angle_files)


def identify(path: Path) -> Kind | None:
    return "scan" if _layout(Source(path)).is_scan else None


def read_raw(source: Source) -> RawScan:
    layout = _layout(source)
    raw = RawScan.of_image(*_stack(layout.views, source.lazy))
    flat, dark = (
        frames.open_frames(paths, None) if paths else None for paths in (layout.flats, layout.darks)
    )
    keywords: dict[str, Any] = {"view_axis": 0} if len(layout.views) > 1 else {}
    if flat is not None:
        keywords["counts"] = True
    raw = replace(raw, flat=flat, dark=dark, keywords={**raw.keywords, **keywords})
    if layout.left_out:
        raw = raw.noted(f"Left out: {', '.join(layout.left_out)}.")
    return _with_gaps(raw.with_angle_file(layout.angle_files), layout.views)


def read_image(source: Source) -> tuple[Any, Grid]:
    return _stack(_layout(source).views, source.lazy)


def _with_gaps(raw: RawScan, views: list[Path]) -> RawScan:
    """Note files that are missing from a numbered series, and leave their angles out."""
    digits = [re.findall(r"\d+", path.stem) for path in views]
    counters = [column for column in zip(*digits, strict=False) if len(set(column)) > 1]
    if len(counters) != 1 or len(views) != len(raw.frames):
        return raw
    places = np.array(counters[0], float) - float(counters[0][0])
    steps = np.diff(places)
    if (steps < 1).any() or np.median(steps) != 1 or (steps == 1).all():
        return raw
    note = (
        f"The series lacks {places[-1] + 1 - len(views):g} of its files, the first of them after "
        f"{views[int(np.argmax(steps > 1))].name}"
    )
    if (listed := raw.angle_list) is None or len(listed.values) != places[-1] + 1:
        return raw.noted(f"{note}; the angles must allow for that.")
    kept = replace(listed, values=listed.values[places.astype(int)])
    return replace(raw, angle_list=kept).noted(f"{note}; their angles were left out.")


def _stack(paths: list[Path], lazy: bool | None) -> tuple[Any, Grid]:
    if len(paths) == 1:
        return frames.read_picture(paths[0], lazy)
    stack, grid = frames.open_frames(paths, lazy), frames.read_picture(paths[0], None)[1]
    # Single slices do not say how far apart they lie, so the voxels are taken to be cubes.
    return stack, Grid(stack.shape, (grid.spacing[-1], *grid.spacing)[-3:], unit=grid.unit)


def _layout(source: Source) -> _Layout:
    own = _arrange(source)
    if own.flats or own.darks:
        return own
    # Projections often have a folder of their own, beside the rest of their scan.
    try:
        outer = _arrange(Source(source.path.parent))
    except (FewviewError, OSError):
        return own
    if outer.views != own.views:
        return own
    return replace(outer, angle_files=own.angle_files or outer.angle_files)


def _arrange(source: Source) -> _Layout:
    folder = source.path
    # Saved results count only where there is nothing else, as when each slice was saved alone.
    series = _series(folder) or _series(folder, saved_too=True)
    if not series:
        raise FewviewError(
            f"The folder {folder.name} holds no TIFF, PNG or DICOM frames; choose one of its files."
        )
    chosen = source.choose("series of frames", list(series), _likely_views(series))
    views = series.pop(chosen)
    roles: dict[str | None, list[Path]] = defaultdict(list)
    left_out = []
    for name, paths in series.items():
        # A word that the views have too, as in white_oak_0001, belongs to the sample's name.
        role = names.role(name, ignored=names.words(chosen))
        if paths[0].parent not in (folder, views[0].parent) and _is_other_scan(name, chosen):
            role = None
        roles[role] += paths
        if role not in ("flat", "dark"):
            left_out.append(name)
    lists = [path for place in {folder, views[0].parent} for path in names.visible(place)]
    return _Layout(views, roles["flat"], roles["dark"], names.angle_files(lists), left_out)


def _is_other_scan(name: str, views: str) -> bool:
    """Whether a series' subfolder is named after a sample, whose flats are not these views'."""
    words = names.words(name.partition("/")[0])
    fields = {word for word in words if names.role(word) in ("flat", "dark")}
    plain = {word for word in words - fields if not _GENERIC_WORDS.fullmatch(word)}
    if fields - names.words(views):
        return bool(plain - names.words(views))
    return bool(plain) or not words


def _series(folder: Path, saved_too: bool = False) -> Series:
    """The pictures in a folder and just below it, grouped by their names without the numbers."""
    subfolders = [path for path in names.visible(folder) if path.is_dir() and not is_zarr(path)]
    series = defaultdict(list)
    for place in [folder, *(subfolders if len(subfolders) <= _MAX_SUBFOLDERS else [])]:
        prefix = "" if place == folder else f"{place.name}/"
        for path in frames.pictures(place, saved_too):
            series[prefix + names.pattern(path.stem) + path.suffix.lower()].append(path)
    return {name: names.natural_order(paths) for name, paths in series.items()}


def _likely_views(series: Series) -> list[str]:
    """The series that may be the projections; a preview or two beside them does not count."""
    shared = set.intersection(*(names.words(name) for name in series))
    plain = [name for name in series if names.role(name, shared) not in ("flat", "dark")]
    longest = max(series, key=lambda name: len(series[name]))
    # If the plain files are only a picture or two, the long series is a sample named like a flat.
    plain_bytes = sum(path.stat().st_size for name in plain for path in series[name][:3])
    if len(series[longest]) > 2 and plain_bytes <= 2 * series[longest][0].stat().st_size:
        return [longest]
    most = max((len(series[name]) for name in plain), default=0)
    candidates = [name for name in plain if len(series[name]) >= min(most, 3)]
    return [name for name in candidates if names.role(name, shared) == "frames"] or candidates
