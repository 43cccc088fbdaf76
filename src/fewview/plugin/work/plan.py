"""The part of a scan and of a grid that a reconstruction works on."""

from dataclasses import dataclass

from fewview.model.errors import FewviewError
from fewview.model.geometry import ConeBeam, Geometry
from fewview.model.grid import Grid
from fewview.model.scan import Scan

# The outermost slices of a slab lack rays and neighbours.
_CONE_OVERLAP = 3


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

    def of_slices(self, start: int, stop: int, method: str) -> "Plan":
        """A cone's rays cross several slices, so an iterative method has to solve those too."""
        from fewview.pipeline import slabs
        from fewview.pipeline.job import Job

        depth = self.grid.shape[0] if self.grid.ndim == 3 else 0
        if not 0 <= start < stop <= depth:
            raise FewviewError(f"Slices must lie between 0 and {max(depth - 1, 0)}, in that order.")
        job = Job(self.geometry, self.grid, method, {})
        crossed = isinstance(self.geometry, ConeBeam) and not job.is_direct
        slab = slabs.cut(job, start, stop, overlap=_CONE_OVERLAP if crossed else 0)
        low, rows = slab.solved.start, (slab.rows.start, slab.rows.stop)
        keep = None if slab.solved == slab.kept else (start - low, stop - low)
        return Plan(self.views, slab.job.geometry, slab.job.grid, rows, keep)
