"""The part of a scan and of a grid that a reconstruction works on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fewview.model.errors import FewviewError
from fewview.model.geometry import ConeBeam, Geometry
from fewview.model.grid import Grid
from fewview.model.scan import Scan


@dataclass(frozen=True)
class Plan:
    """Which views and rows are reconstructed on which grid, and which of its slices to keep."""

    views: list[int] | None
    geometry: Geometry
    grid: Grid
    rows: tuple[int, int] | None = None
    keep: tuple[int, int] | None = None

    def cut(self, scan: Scan) -> Scan:
        scan = scan.with_geometry(axis_column=self.geometry.axis_column)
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
