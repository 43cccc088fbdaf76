"""Cutting a volume into slabs that fit in memory, and the detector rows that each one needs."""

import bisect
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

from fewview.methods.framework.slabs import Slabs
from fewview.pipeline.job import Job
from fewview.pipeline.workers import too_little_memory
from fewview.projectors.coverage import rows_through, slices_crossed

# Slabs that begin at multiples of the first, and are as thick as the second, have the same coarser
# grids as the whole volume.
_ALIGNMENT, _THINNEST = 8, 24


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
    """An iteration on a cone beam also couples slices through the rays that cross them."""
    crossed = not (job.slabs.direct or job.geometry.has_independent_slices)
    return max(job.slabs.halo, Slabs().halo if crossed else 0)


def cut(job: Job, start: int, stop: int, overlap: int, *, seam: bool = False) -> Slab:
    """With ``seam``, the next slab's first slice is solved too, to show how well they join."""
    wide = job.widened()
    geometry, grid, depth = job.geometry, wide.grid, wide.grid.shape[0]
    below, *sides = (low for low, _ in job.margins or [(0, 0)] * 3)
    step, least = (_ALIGNMENT, _THINNEST) if overlap >= _ALIGNMENT and job.starts_coarse else (1, 0)
    first = max(0, min(start + below - overlap, depth - least))
    solved = range(first, min(depth, max(stop + below + max(overlap, seam), first + least)))
    rows = _aligned(rows_through(geometry, grid, solved), step)
    if not job.slabs.direct:
        # An iteration has to explain each ray in full, so it needs every slice the ray meets.
        seen = slices_crossed(geometry, grid, rows)
        solved = range(min(seen.start, solved.start), max(seen.stop, solved.stop))
    solved = _aligned(solved, step)
    geometry = geometry.select_rows(rows.start, rows.stop)
    part = replace(wide, geometry=geometry, grid=grid[solved.start : solved.stop])
    plane = tuple(slice(low, low + n) for low, n in zip(sides, job.grid.shape[1:], strict=True))
    solved = range(solved.start - below, solved.stop - below)
    return Slab(range(start, stop), solved, rows, part, plane)


def slabs_over(
    job: Job, wanted: Iterable[range], overlap: int, thickest: int, budget: int, *, seam: bool
) -> list[Slab]:
    """Slabs over the ``wanted`` slices, each as thick as fits in ``budget`` bytes.

    A cut depends only on where its slab starts, so what is left of a plan is cut as it was before.
    """
    slab, slabs = partial(cut, job, overlap=overlap, seam=seam), []
    for slices in wanted:
        start = slices.start
        while start < slices.stop:
            stops = range(start + 1, min(start + thickest, slices.stop) + 1)
            count = bisect.bisect(stops, budget, key=lambda stop: slab(start, stop).job.memory())
            if not count:
                least = max(slab(z, z + 1).job.memory() for z in range(job.grid.shape[0]))
                raise too_little_memory("Even a slab of one slice and its overlap", least, budget)
            slabs.append(slab(start, start + count))
            start += count
    return slabs


def _aligned(indices: range, step: int) -> range:
    return range(indices.start - indices.start % step, indices.stop)
