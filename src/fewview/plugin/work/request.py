"""A reconstruction as a dock or a script asks for it, in terms of layers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fewview.compute.memory import require_memory
from fewview.evaluation.study import spread_views
from fewview.methods.framework.registry import find_method
from fewview.model.errors import FewviewError
from fewview.model.geometry import Views, view_indices
from fewview.model.grid import Grid
from fewview.plugin.layers.building import in_viewer
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.grids import default_grid
from fewview.plugin.work.plan import Plan
from fewview.projectors.fit import check_fit

SEEK = "seek"


@dataclass(frozen=True, eq=False)
class Request:
    """Nothing here reads a layer's values.

    Attributes:
        views: How many to keep, evenly spread, or which; None keeps all.
        slices: The start and stop of the slices of ``grid`` that are wanted; None for all.
        water: Show the result in HU, with this attenuation of water.
        axis: The column of the axis, where the scan does not know it; ``SEEK`` finds it.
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
    axis: float | str | None = None
    earlier: tuple[Mapping[str, Any], ...] = ()

    @cached_property
    def plan(self) -> Plan:
        geometry = self.scan.geometry
        if isinstance(self.axis, float):
            geometry = geometry.replace(axis_column=self.axis)
        views = None
        if isinstance(self.views, int | np.integer):
            if self.views != geometry.views:
                views = spread_views(geometry, int(self.views))
        elif self.views is not None:
            views = view_indices(self.views, geometry.views)
        geometry = geometry if views is None else geometry.select(views)
        grid = self.whole_grid
        check_fit(geometry, grid)
        whole = Plan(None if views is None else [int(view) for view in views], geometry, grid)
        return whole if self.slices is None else whole.of_slices(*self.slices, self.method)

    @property
    def whole_grid(self) -> Grid:
        return self.grid or default_grid(self.scan)

    @property
    def seeks_axis(self) -> bool:
        return self.axis == SEEK

    def memory(self) -> int:
        """The peak memory in bytes, with the layer and one preview of it."""
        own = find_method(self.method).memory(self.plan.geometry, self.plan.grid)
        return own + 4 * (2 + len(self.priors)) * math.prod(self.plan.grid.shape)

    def check(self, *, memory: bool = True) -> None:
        """Raise the reason why this cannot run, if there is one that is cheap to find."""
        method = find_method(self.method)
        if reason := method.refusal(self.plan.geometry):
            raise FewviewError(reason)
        stand_ins = {"priors": [np.zeros((1, 1), np.float32)] * len(self.priors)}
        values = {n: v for n, v in self.parameters.items() if n not in ("preset", "level")}
        method.parameters.parse(values | (stand_ins if self.priors else {}), self.method)
        if memory:
            require_memory(self.memory(), f"The method {self.method}")

    def record(self) -> dict[str, Any]:
        """JSON values from which the same run can be made again."""
        plan = self.plan
        return {
            "scan": dict(self.scan.link),
            "axis_column": self.axis,
            "views": plan.views,
            "whole_grid": self.whole_grid.to_dict(),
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

    def whole_in_viewer(self) -> Grid:
        return in_viewer(self.whole_grid, self.scan.entry["provenance"])

    def viewer_grid(self) -> Grid:
        return in_viewer(self.plan.grid, self.scan.entry["provenance"])
