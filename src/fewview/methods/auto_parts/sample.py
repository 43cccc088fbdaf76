"""A part of a large problem that is quick to solve and behaves like the whole."""

import math
from dataclasses import replace

import numpy as np

from fewview.methods.problem import Problem
from fewview.methods.tv_parts.levels import WEIGHT_RATIO, coarser
from fewview.model.geometry import ConeBeam, Geometry
from fewview.model.grid import Grid
from fewview.projectors.fit import fits

_SLICES = 16  # a full vector: fewer would cost as much
_MOST_VIEWS = 120
_MOST_WORK = 2e8  # voxels times views
_NARROWEST = 200


def sample_of(problem: Problem) -> tuple[Problem, float]:
    """The sample, and the factor from a weight that suits it to one that suits the whole."""
    sample = replace(problem, start=None, truth=None)
    if problem.grid.ndim == 3 and problem.grid.shape[0] > _SLICES:
        sample = _slab(sample)
    order = np.argsort(sample.geometry.angles_deg, kind="stable")
    sample = with_views(sample, order[:: math.ceil(len(order) / _MOST_VIEWS)])
    factor = math.sqrt(problem.geometry.views / sample.geometry.views)
    while (
        math.prod(sample.grid.shape) * sample.geometry.views > _MOST_WORK
        and max(sample.grid.shape[-2:]) >= 2 * _NARROWEST
    ):
        coarse = coarser(sample)
        if not fits(coarse.geometry, coarse.grid):
            break
        sample, factor = coarse, factor / WEIGHT_RATIO
    return sample, factor


def with_views(problem: Problem, views: np.ndarray) -> Problem:
    return replace(problem, geometry=problem.geometry[views], data=problem.data[views])


def _slab(problem: Problem) -> Problem:
    strength = problem.data.sum(axis=(0, 2), dtype=float)
    rows, band, slab = typical_band(problem.geometry, problem.grid, strength)
    return replace(problem, geometry=band, grid=slab, data=problem.data[:, rows.start : rows.stop])


def typical_band(
    geometry: Geometry, grid: Grid, strength: np.ndarray
) -> tuple[range, Geometry, Grid]:
    """A band of rows through the object, nearest to the middle, and the slices that it crosses.

    ``strength`` is the sum of each row's line integrals.
    """
    strong = np.flatnonzero(strength >= strength.max() - 0.4 * abs(strength.max()))
    middle = geometry.centre_row if isinstance(geometry, ConeBeam) else np.median(strong)
    centre = int(strong[np.abs(strong - middle).argmin()])
    rows = _SLICES
    if isinstance(geometry, ConeBeam):
        radius = math.hypot(*np.multiply(grid.shape[1:], grid.spacing[1:])) / 2
        depths = geometry.source_to_axis + np.array([-radius, radius])
        slices_per_row = depths / geometry.source_to_detector * geometry.row_pitch / grid.spacing[0]
        rows = max(1, int((_SLICES - 3) / slices_per_row[1]))
    rows = min(rows, len(strength))
    first = int(np.clip(centre - rows // 2, 0, len(strength) - rows))
    band: Geometry
    if isinstance(geometry, ConeBeam):
        band = geometry.replace(rows=rows, centre_row=geometry.centre_row - first)
        crossed = np.outer(
            np.array([first, first + rows - 1]) - geometry.centre_row, slices_per_row
        )
        first_slice = grid.origin[0] / grid.spacing[0]
        low = int(np.clip(math.floor(crossed.min() - first_slice), 0, grid.shape[0] - 1))
        slab = grid[low : max(low, math.ceil(crossed.max() - first_slice)) + 1]
    else:
        band, slab = geometry.replace(rows=rows), grid[first : first + rows]
    return range(first, first + rows), band, slab
