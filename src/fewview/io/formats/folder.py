"""A folder of projections or slices, with its flats, darks and angle list found by name."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fewview.io.formats import frames, sidecars
from fewview.io.formats.folder_layout import layout_of
from fewview.io.raw import RawScan
from fewview.io.saved import Kind
from fewview.io.source import Source
from fewview.model.grid import Grid


def identify(path: Path) -> Kind | None:
    return "scan" if layout_of(Source(path)).is_scan else None


def read_raw(source: Source) -> RawScan:
    layout = layout_of(source)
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
    for role, name in layout.doubtful:
        raw = raw.warned(
            f"{name} seems to belong to another sample, so the scan has no {role}; if it does not, "
            f"move its files to a folder named {role}s.",
            unless=role,
        )
    raw = sidecars.with_settings(raw, layout.views[0].parent)
    return _with_numbering(raw.with_angle_file(layout.angle_files), layout.views)


def read_image(source: Source) -> tuple[Any, Grid]:
    return _stack(layout_of(source).views, source.lazy)


def _with_numbering(raw: RawScan, views: list[Path]) -> RawScan:
    """Act on what the numbers in the files' names show: gaps, or several runs of one counter."""
    digits = [re.findall(r"\d+", path.stem) for path in views]
    counters = [column for column in zip(*digits, strict=False) if len(set(column)) > 1]
    if len(views) != len(raw.frames):
        return raw
    if len(counters) == 1:
        return _with_gaps(raw, views, counters[0])
    # In view_9.5 the two numbers are one angle.
    if len(counters) != 2 or re.search(r"\d[.,p]\d", views[0].stem):
        return raw
    if (runs := len(set(counters[0]))) < len(set(counters[1])) < len(views):
        return raw.warned(
            f"The frames count up in {runs} runs, from {views[0].name} to {views[-1].name}, and "
            "were joined; if the runs are separate scans, give each a folder of its own."
        )
    return raw


def _with_gaps(raw: RawScan, views: list[Path], numbers: tuple[str, ...]) -> RawScan:
    """Note files that are missing from a numbered series, and leave their angles out."""
    places = np.array(numbers, float) - float(numbers[0])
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
