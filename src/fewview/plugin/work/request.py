"""A reconstruction as a dock or a script asks for it, in terms of layers."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fewview.compute.memory import require_memory
from fewview.evaluation.study import spread_views
from fewview.methods.registry import find_method
from fewview.model import checks
from fewview.model.errors import FewviewError
from fewview.model.geometry import ConeBeam, Geometry, Views, view_indices
from fewview.model.grid import Grid
from fewview.model.scan import Scan
from fewview.plugin.layers.building import in_viewer
from fewview.plugin.layers.entries import is_picture, is_scan, linked_layer
from fewview.plugin.layers.snapshot import Snapshot
from fewview.projectors.fit import check_fit


@dataclass(frozen=True, eq=False)
class Request:
    """Nothing here reads a layer's values.

    Attributes:
        views: How many to keep, evenly spread, or which; None keeps all.
        slices: The start and stop of the slices of ``grid`` that are wanted; None for all.
        water: Show the result in HU, with this attenuation of water.
        earlier: The records of the runs that ``start`` came from, if this one continues them.
    """

    scan: Snapshot
    method: str = "auto"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    views: int | Views | None = None
    grid: Grid | None = None
    slices: tuple[int, int] | None = None
    priors: tuple[Snapshot, ...] = ()
    start: Snapshot | None = None
    truth: Snapshot | None = None
    water: float | None = None
    earlier: tuple[Mapping[str, Any], ...] = ()

    @cached_property
    def plan(self) -> "Plan":
        geometry = self.scan.geometry
        views = None
        if isinstance(self.views, int | np.integer):
            if self.views != geometry.views:
                views = spread_views(geometry, int(self.views))
        elif self.views is not None:
            views = view_indices(self.views, geometry.views)
        geometry = geometry if views is None else geometry.select(views)
        grid = self.grid or default_grid(self.scan)
        check_fit(geometry, grid)
        whole = Plan(None if views is None else [int(view) for view in views], geometry, grid)
        return whole if self.slices is None else whole.of_slices(*self.slices)

    def memory(self) -> int:
        """The peak memory in bytes, with the layer and one preview of it."""
        own = find_method(self.method).memory(self.plan.geometry, self.plan.grid)
        return own + 4 * (2 + len(self.priors)) * math.prod(self.plan.grid.shape)

    def check(self) -> None:
        """Raise the reason why this cannot run, if there is one that is cheap to find."""
        method = find_method(self.method)
        if reason := method.refusal(self.plan.geometry):
            raise FewviewError(reason)
        stand_ins = {"priors": [np.zeros((1, 1), np.float32)] * len(self.priors)}
        values = {n: v for n, v in self.parameters.items() if n not in ("preset", "level")}
        method.parameters.parse(values | (stand_ins if self.priors else {}), self.method)
        require_memory(self.memory(), f"The method {self.method}")

    def record(self) -> dict[str, Any]:
        """JSON values from which the same run can be made again."""
        plan = self.plan
        return {
            "scan": dict(self.scan.link),
            "views": plan.views,
            "whole_grid": (self.grid or default_grid(self.scan)).to_dict(),
            "slices": self.slices and list(self.slices),
            "rows": plan.rows and list(plan.rows),
            "grid": plan.grid.to_dict(),
            "keep": plan.keep and list(plan.keep),
            "method": self.method,
            "parameters": {n: np.asarray(v).tolist() for n, v in self.parameters.items()},
            "priors": [dict(prior.link) for prior in self.priors],
            "start": dict(self.start.link) if self.start and not self.earlier else None,
            "truth": dict(self.truth.link) if self.truth else None,
        }

    def viewer_grid(self) -> Grid:
        return in_viewer(self.plan.grid, self.scan.entry["provenance"])


@dataclass(frozen=True)
class Plan:
    """Which views and rows are reconstructed on which grid, and which of its slices to keep."""

    views: list[int] | None
    geometry: Geometry
    grid: Grid
    rows: tuple[int, int] | None = None
    keep: tuple[int, int] | None = None

    def cut(self, scan: Scan) -> Scan:
        scan = scan if self.views is None else scan.select(self.views)
        return scan if self.rows is None else scan.select_rows(*self.rows)

    def of_slices(self, start: int, stop: int) -> "Plan":
        geometry, grid = self.geometry, self.grid
        if grid.ndim == 2 or not 0 <= start < stop <= grid.shape[0]:
            depth = grid.shape[0] if grid.ndim == 3 else 1
            raise FewviewError(f"Slices must lie between 0 and {depth - 1}, the first one first.")
        if not isinstance(geometry, ConeBeam):
            part = geometry.replace(rows=stop - start)
            return replace(self, geometry=part, grid=grid[start:stop], rows=(start, stop))
        rows, (low, high) = _cone_slab(geometry, grid, start, stop)
        part = geometry.replace(rows=rows[1] - rows[0], centre_row=geometry.centre_row - rows[0])
        return Plan(self.views, part, grid[low:high], rows, (start - low, stop - low))


def _cone_slab(
    geometry: ConeBeam, grid: Grid, start: int, stop: int
) -> tuple[tuple[int, int], tuple[int, int]]:
    """The rows that see some slices, and all the slices that those rows see."""
    reach = max(abs(grid.offset[a]) + grid.shape[a] * grid.spacing[a] / 2 for a in (1, 2))
    distances = geometry.source_to_axis + np.array([-reach, reach])
    rows_per_height = geometry.source_to_detector / distances / geometry.row_pitch
    heights = grid.origin[0] + grid.spacing[0] * np.array([start - 1, stop])
    rows = _span(np.outer(heights, rows_per_height) + geometry.centre_row, geometry.rows)
    seen = np.outer(np.subtract(rows, (0, 1)) - geometry.centre_row, 1 / rows_per_height)
    low, high = _span((seen - grid.origin[0]) / grid.spacing[0], grid.shape[0])
    return rows, (min(low, start), max(high, stop))


def _span(positions: Any, count: int) -> tuple[int, int]:
    low = int(np.clip(math.floor(positions.min()), 0, count - 1))
    return low, int(np.clip(math.ceil(positions.max()) + 1, low + 1, count))


def default_grid(scan: Snapshot) -> Grid:
    """The voxels of the object that was scanned, if it was simulated."""
    known = scan.entry["provenance"].get("object", {}).get("grid")
    return Grid.from_dict(known) if known else scan.geometry.default_grid()


def custom_grid(scan: Snapshot, voxels: Any, size: Any, box: Any = None) -> Grid:
    """The default grid with other ``voxels`` across or another voxel ``size``.

    One of the two alone keeps the field of view. ``box`` holds points (y, x) of the viewer, around
    which the field is drawn instead. A stack always keeps one slice for each row.
    """
    base = default_grid(scan)
    if voxels is None and size is None and box is None:
        return base
    field_, offset = np.multiply(base.shape, base.spacing), np.array(base.offset)
    if box is not None:
        centre = np.subtract(in_viewer(base, scan.entry["provenance"]).offset, base.offset)
        field_[-2:] = np.maximum(np.ptp(box, axis=0), base.spacing[-2:])
        offset[-2:] = (np.min(box, axis=0) + np.max(box, axis=0)) / 2 - centre[-2:]
    spacing = np.array(base.spacing)
    if size is not None:
        spacing[:] = [
            checks.positive_number("Voxel size", s) for s in _each("Voxel size", size, base)
        ]
    elif voxels is not None and np.ndim(voxels) == 0:
        spacing *= field_[-1] / checks.positive_count("Voxels", voxels) / spacing[-1]
    shape = np.maximum(np.round(field_ / spacing), 1)
    if voxels is not None and np.ndim(voxels) == 0:
        shape[-2:] = np.maximum(np.round(field_[-2:] / field_[-1] * voxels), 1)
    elif voxels is not None:
        shape[:] = [checks.positive_count("Voxels", n) for n in _each("Voxels", voxels, base)]
        spacing = field_ / shape if size is None else spacing
    if base.ndim == 3 and not isinstance(scan.geometry, ConeBeam):
        shape[0], spacing[0] = base.shape[0], base.spacing[0]
    return Grid(shape.tolist(), spacing.tolist(), offset=offset.tolist(), unit=base.unit)


def _each(name: str, value: Any, grid: Grid) -> tuple[Any, ...]:
    return checks.per_axis(name, value, grid.ndim)


def truth_of(layers: Iterable[Any], scan: Snapshot) -> Any:
    """The layer from which a scan was simulated, or None."""
    return linked_layer(filter(is_picture, layers), scan.entry.get("truth"))


def water_of(scan: Snapshot) -> float | None:
    """The attenuation of water, if the scan was simulated from HU."""
    return scan.entry["provenance"].get("object", {}).get("water")


def scan_of(layers: Iterable[Any], result: Snapshot) -> Any:
    """The layer of the scan that a result came from, or None."""
    angles = result.geometry.angles_deg
    source = result.entry["provenance"].get("source")
    scans = [
        layer
        for layer in filter(is_scan, layers)
        if np.isin(angles, Snapshot.of(layer).geometry.angles_deg).all()
        and Snapshot.of(layer).entry["provenance"].get("source") == source
    ]
    runs = result.entry["provenance"].get("runs")
    return linked_layer(scans, runs[-1]["scan"] if runs else None) or next(reversed(scans), None)


def request_behind(layers: Iterable[Any], result: Snapshot) -> Request:
    """The request that repeats a result's last run, with the values that the method chose."""
    layers, entry = list(layers), result.entry
    if (scan_layer := scan_of(layers, result)) is None:
        raise FewviewError(f"The scan that {result.name} came from is not open; open it first.")
    scan = Snapshot.of(scan_layer)
    run = (entry["provenance"].get("runs") or [{}])[-1]
    priors = [linked_layer(layers, link) for link in run.get("priors", [])]
    if None in priors:
        raise FewviewError(f"A prior image of {result.name} is not open; open it first.")
    angles, kept = scan.geometry.angles_deg, result.geometry.angles_deg
    views = run.get("views")
    if not views or max(views) >= len(angles) or not np.array_equal(angles[views], kept):
        matched = [int(np.argmax(angles == angle)) for angle in kept]
        views = None if np.array_equal(angles, kept) else matched
    truth = truth_of(layers, scan)
    return Request(
        scan,
        entry["method"],
        {name: value for name, value in entry["parameters"].items() if name != "priors"},
        views,
        Grid.from_dict(run.get("whole_grid", entry["grid"])),
        run.get("slices") and tuple(run["slices"]),
        tuple(map(Snapshot.of, priors)),
        truth=truth and Snapshot.of(truth),
        water=result.water,
    )
