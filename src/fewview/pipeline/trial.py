"""The part of a scan on which a method chooses its parameters for all slabs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fewview.methods.auto.recipe import auto_iterations
from fewview.methods.auto.sample import typical_band
from fewview.methods.tv.recipe import volume_iterations
from fewview.model.geometry import ConeBeam
from fewview.pipeline import slabs
from fewview.pipeline.job import Job

_TRIAL_SLICES = 16


def trial_for(
    job: Job, budget: int, strength: Sequence[float], energy: Sequence[float]
) -> tuple[Job, range]:
    """The job of that part and its rows, from each row's sum and the sum of its squares."""
    if job.margins and job.parameters.get("iterations") is None:
        # In memory, their number follows from the grid as it was before widening.
        rule = auto_iterations if job.method == "auto" else volume_iterations
        count = rule(job.geometry, job.grid)
        job = replace(job, parameters={**job.parameters, "iterations": count})
    if job.method == "auto" and not job.sliced:
        # In memory it chooses on this band too.
        wide = job.widened()
        rows, geometry, grid = typical_band(job.geometry, wide.grid, np.array(strength))
        if (band := replace(wide, geometry=geometry, grid=grid)).memory() <= budget:
            return band, rows
    slices = _typical_slices(job, np.array(energy))
    slab = slabs.plan(job, [slices], 0, len(slices), budget)[0]
    return slab.job, slab.rows


def _typical_slices(job: Job, energy: np.ndarray) -> range:
    """A few slices that hold about as much of the object as most of its slices do."""
    if isinstance(job.geometry, ConeBeam):
        rises = job.grid.coordinates(0) * job.geometry.magnification / job.geometry.row_pitch
        energy = np.interp(job.geometry.centre_row + rises, range(len(energy)), energy, 0, 0)
    count = 1 if job.sliced else min(_TRIAL_SLICES, job.grid.shape[0])
    windows = np.convolve(energy, np.ones(count), "valid")
    start = int(np.abs(windows - np.sum(windows**2) / (windows.sum() or 1)).argmin())
    return range(start, start + count)
