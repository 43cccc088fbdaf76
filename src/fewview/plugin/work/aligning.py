"""The work of the Set up scan dock: preparing a scan, and finding its axis."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from fewview.model.errors import FewviewError
from fewview.model.grid import Grid
from fewview.model.scan import Scan
from fewview.plugin.layers.building import LayerData, image_data, in_viewer
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.monitor import Monitor
from fewview.plugin.work.plan import Plan
from fewview.plugin.work.setting_up import SetUp


def find(set_up: SetUp, monitor: Monitor) -> float:
    from fewview.preparation.axis import find_axis

    return round(find_axis(set_up.scan(monitor, uncut=True), progress=monitor.report), 2)


def with_axis(set_up: SetUp, monitor: Monitor) -> SetUp:
    """The axis is searched for if neither the file nor the user gives it, where it can be."""
    set_up = set_up.resolved()
    if "axis_column" in {**set_up.raw.keywords, **set_up.keywords}:
        return set_up
    column = sought_axis(set_up.scan(monitor, uncut=True), monitor)
    return set_up if column is None else set_up.given(axis_column=column)


def sought_axis(scan: Scan, monitor: Monitor) -> float | None:
    """None for a scan that cannot tell, such as a short arc."""
    from fewview.preparation.axis import find_axis

    monitor.report(None, "finding the axis")
    with suppress(FewviewError):
        return round(find_axis(scan), 2)
    return None


def layer_axis(scan: Snapshot, monitor: Monitor) -> float | None:
    """Sought from all the views, once: the layer's entry keeps it for later runs."""
    found = scan.entry["found"]
    if found.get("data_id") != id(scan.data):
        found.update(axis_column=sought_axis(scan.scan(), monitor), data_id=id(scan.data))
    return found["axis_column"]


def prepare(set_up: SetUp, monitor: Monitor) -> tuple[SetUp, Scan]:
    set_up = with_axis(set_up, monitor)
    return set_up, set_up.scan(monitor)


def preview(set_up: SetUp, monitor: Monitor) -> tuple[SetUp, LayerData]:
    """The middle slice by FBP."""
    from fewview.methods.framework.running import reconstruct

    set_up, scan = prepare(set_up, monitor)
    grid = scan.geometry.default_grid()
    if grid.ndim == 3:
        middle = grid.shape[0] // 2
        plan = Plan(None, scan.geometry, grid).of_slices(middle, middle + 1, "fbp")
        scan, grid = plan.cut(scan), plan.grid
    image = reconstruct(scan, "fbp", grid=grid).image
    return set_up, _aid(image.reshape(grid.shape[-2:]), grid, scan, "preview")


def sweep(set_up: SetUp, monitor: Monitor) -> LayerData:
    from fewview.preparation.sweep import axis_sweep

    scan = with_axis(set_up, monitor).scan(monitor, uncut=True)
    found = axis_sweep(scan, progress=monitor.report)
    return _aid(
        found.images, found.grid, scan, "axis sweep", columns=list(map(float, found.columns))
    )


def calibrate(
    set_up: SetUp, fit: Sequence[str], monitor: Monitor
) -> tuple[dict[str, Any], list[LayerData], str]:
    """The refined values, the slice before and after, and a sentence on what changed."""
    from fewview.preparation import calibration

    scan = with_axis(set_up, monitor).scan(monitor, uncut=True)
    found = calibration.calibrate(scan, tuple(fit), progress=monitor.report)
    values = {name: np.asarray(getattr(found.scan.geometry, name)).tolist() for name in fit}
    before = _aid(found.before, found.grid, scan, "before calibration")
    after = _aid(found.after, found.grid, scan, "after calibration")
    before[1]["contrast_limits"] = after[1]["contrast_limits"]
    return {"axis_column": found.scan.geometry.axis_column} | values, [before, after], found.summary


def _aid(images: Any, grid: Grid, scan: Scan, name: str, **entry: Any) -> LayerData:
    """A slice, or a stack of versions of it, where the reconstruction will lie."""
    depth = scan.geometry.default_grid()
    place = in_viewer(depth, scan.provenance)
    spacing, offset = list(grid.spacing[-2:]), list(np.add(grid.offset[-2:], place.offset[-2:]))
    if images.ndim == 3:
        # Spread over the projections' range, the stack takes up the whole slider.
        spacing.insert(0, depth.shape[0] * depth.spacing[0] / len(images))
        offset.insert(0, place.offset[0] if place.ndim == 3 else 0.0)
    return image_data(
        images, Grid(images.shape, spacing, offset=offset, unit=grid.unit), name, "map", **entry
    )
