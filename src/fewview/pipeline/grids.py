"""The voxels on which a scan is reconstructed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fewview.model import checks
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid, require_grid
from fewview.model.provenance import Provenance
from fewview.pipeline.spec import JobSpec

_DETECTOR_STEPS = ("crop", "bin_pixels", "pad")


def default_grid(geometry: Geometry, provenance: Provenance) -> tuple[Grid, str]:
    """The grid for a prepared scan if none is asked for, and the reason."""
    grid, scanned = geometry.default_grid(), provenance.object.grid
    if not scanned or any(step.get("step") in _DETECTOR_STEPS for step in provenance.preparation):
        return grid, "It has one voxel for each detector pixel."
    return _extended(Grid.from_dict(scanned), grid, geometry), "The scan records its object's grid."


def grid_for(spec: JobSpec, geometry: Geometry, provenance: Provenance) -> Grid:
    """The grid for a prepared scan, which may have more rows than the one it was set up on."""
    default, _ = default_grid(geometry, provenance)
    grid = default if spec.grid is None else spec.grid
    require_grid(grid)
    listed, sizes_listed = (isinstance(each, Sequence) for each in (spec.voxels, spec.voxel_size))
    if not (listed and grid.ndim == default.ndim):
        grid = _extended(grid, default, geometry)
    if spec.voxels is None and spec.voxel_size is None:
        return grid
    # Lists speak of every axis, and single numbers of the plane.
    axes = grid.ndim if listed or sizes_listed else 2
    extent = np.multiply(grid.shape, grid.spacing)[-axes:]
    counts = _each("voxels", spec.voxels, axes, checks.positive_count)
    sizes = _each("voxel_size", spec.voxel_size, axes, checks.positive_number)
    if listed:
        shape, sizes = counts, extent / counts if sizes is None else sizes
    else:
        sizes = np.full(axes, extent[-1] / counts[-1]) if sizes is None else sizes
        shape = extent / sizes
        if counts is not None:
            shape[-2:] *= counts[-1] / shape[-1]
    shape, spacing = np.maximum(1, np.round(shape)).tolist(), sizes.tolist()
    if geometry.has_independent_slices:
        shape, spacing = shape[-2:], spacing[-2:]
    made = Grid(shape, spacing, offset=grid.offset[-len(shape) :], unit=grid.unit)
    return made if made.ndim == 3 else _extended(made, _extended(grid, default, geometry), geometry)


def _each(name: str, value: Any, axes: int, check: Any) -> Any:
    if value is None:
        return None
    return np.array([check(name, number) for number in checks.per_axis(name, value, axes)], float)


def _extended(grid: Grid, whole: Grid, geometry: Geometry) -> Grid:
    """``grid`` if it suits the geometry, or else its plane over the height of ``whole``."""
    stack = geometry.has_independent_slices
    if grid.ndim == whole.ndim == 3 and (
        grid.shape[0] == geometry.rows if stack else grid.shape[0] > 1
    ):
        return grid
    shape, spacing, offset = grid.shape[-2:], grid.spacing[-2:], grid.offset[-2:]
    if whole.ndim == 3:
        # A stack has one slice for each row; a cone's voxels keep their proportions.
        coarser = 1 if stack else math.sqrt(math.prod(spacing) / math.prod(whole.spacing[1:]))
        shape = (max(1, round(whole.shape[0] / coarser)), *shape)
        spacing, offset = (whole.spacing[0] * coarser, *spacing), (whole.offset[0], *offset)
    return Grid(shape, spacing, offset=offset, unit=grid.unit)
