"""Cutting a volume into slabs that fit in memory, and the detector rows that each one needs."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fewview.methods.framework.registry import find_method
from fewview.model.geometry import ConeBeam
from fewview.model.grid import Grid
from fewview.pipeline.job import Job
from fewview.pipeline.workers import too_little_memory

# Slices on each side of a slab over which a penalty's hold on the neighbouring slab fades.
OVERLAP = 8
# Slabs that begin at multiples of the first, and are as thick as the second, have the same coarser
# grids as the whole volume.
_GRAIN, _THINNEST = 8, 24


@dataclass(frozen=True)
class Slab:
    """The slices that are ``kept``, those ``solved`` to get them, and the ``rows`` that are read.

    ``job`` is the reconstruction of the solved slices from those rows. It includes any margins,
    so ``solved`` may reach beyond the volume, whose slices are the ``plane`` of the job's.
    """

    kept: range
    solved: range
    rows: range
    job: Job
    plane: tuple[slice, ...]


def default_overlap(job: Job) -> int:
    no_penalty = find_method(job.method).group == "Algebraic"
    separate = job.sliced or (no_penalty and not isinstance(job.geometry, ConeBeam))
    return 0 if job.is_direct or separate else OVERLAP


def cut(job: Job, start: int, stop: int, overlap: int) -> Slab:
    wide = job.widened()
    geometry, grid, depth = job.geometry, wide.grid, wide.grid.shape[0]
    below, *sides = (low for low, _ in job.margins or [(0, 0)] * 3)
    grain, least = (_GRAIN, _THINNEST) if overlap >= OVERLAP and job.starts_coarse else (1, 0)
    first = max(0, min(start + below - overlap, depth - least))
    solved = range(first, min(depth, max(stop + below + overlap, first + least)))
    if isinstance(geometry, ConeBeam):
        rows = _aligned(_rows_that_see(geometry, grid, solved), grain)
        if not job.is_direct:
            # An iteration has to explain each ray in full, so it needs every slice the ray meets.
            seen = _slices_seen(geometry, grid, rows)
            solved = range(min(seen.start, solved.start), max(seen.stop, solved.stop))
        solved = _aligned(solved, grain)
        geometry = geometry.replace(centre_row=geometry.centre_row - rows.start)
    else:
        rows = solved = _aligned(solved, grain)
    part = replace(
        wide, geometry=geometry.replace(rows=len(rows)), grid=grid[solved.start : solved.stop]
    )
    plane = tuple(slice(low, low + n) for low, n in zip(sides, job.grid.shape[1:], strict=True))
    solved = range(solved.start - below, solved.stop - below)
    return Slab(range(start, stop), solved, rows, part, plane)


def plan(job: Job, wanted: Iterable[range], overlap: int, thickest: int, budget: int) -> list[Slab]:
    """Slabs over the ``wanted`` slices, each as thick as fits in ``budget`` bytes.

    A cut depends only on where its slab starts, so what is left of a plan is cut as it was before.
    """
    slabs = []
    for slices in wanted:
        start = slices.start
        while start < slices.stop:
            stops = range(start + 1, min(start + thickest, slices.stop) + 1)
            count = _fitting(job, start, stops, overlap, budget)
            slabs.append(cut(job, start, start + count, overlap))
            start += count
    return slabs


def _aligned(indices: range, grain: int) -> range:
    return range(indices.start - indices.start % grain, indices.stop)


def _thinnest_memory(job: Job, overlap: int) -> int:
    """The least memory with which every part of the volume can be reconstructed."""
    return max(cut(job, z, z + 1, overlap).job.memory() for z in range(job.grid.shape[0]))


def _fitting(job: Job, start: int, stops: range, overlap: int, budget: int) -> int:
    count = bisect.bisect(stops, budget, key=lambda end: cut(job, start, end, overlap).job.memory())
    if not count:
        least = _thinnest_memory(job, overlap)
        raise too_little_memory("Even a slab of one slice and its overlap", least, budget)
    return count


def _rows_per_height(geometry: ConeBeam, grid: Grid) -> NDArray[np.float64]:
    """At the grid's nearest and farthest corner, seen from the source."""
    reach = math.hypot(
        *(abs(grid.offset[a]) + (grid.shape[a] + 1) / 2 * grid.spacing[a] for a in (1, 2))
    )
    depths = np.array([-reach, reach]) / math.cos(math.radians(geometry.tilt_deg))
    return geometry.source_to_detector / (geometry.source_to_axis + depths) / geometry.row_pitch


def _rows_that_see(geometry: ConeBeam, grid: Grid, slices: range) -> range:
    heights = grid.origin[0] + grid.spacing[0] * np.array([slices[0], slices[-1]])
    rows = geometry.centre_row + np.outer(heights, _rows_per_height(geometry, grid))
    return _around(rows, geometry.rows)


def _slices_seen(geometry: ConeBeam, grid: Grid, rows: range) -> range:
    rises = np.array([rows[0], rows[-1]]) - geometry.centre_row
    heights = np.outer(rises, 1 / _rows_per_height(geometry, grid))
    return _around((heights - grid.origin[0]) / grid.spacing[0], grid.shape[0])


def _around(positions: NDArray[np.float64], count: int) -> range:
    """The indices, at least one, that interpolation at these positions touches."""
    low = int(np.clip(math.floor(positions.min()), 0, count - 1))
    return range(low, int(np.clip(math.ceil(positions.max()) + 1, low + 1, count)))
