"""A part of a large problem that is quick to solve and behaves like the whole."""

import math
from dataclasses import replace

import numpy as np

from fewview.methods.framework import Problem
from fewview.methods.tv.field import magnitudes
from fewview.methods.tv.levels import WEIGHT_RATIO, coarser
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.model.weights import compact, of_views
from fewview.projectors.coverage import central_row, row_heights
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
    geometry, weights = problem.geometry[views], of_views(problem.weights, views)
    return replace(problem, geometry=geometry, data=problem.data[views], weights=weights)


def _slab(problem: Problem) -> Problem:
    strength = magnitudes(problem).sum(axis=(0, 2), dtype=float)
    if problem.weights is not None:
        strength *= np.count_nonzero(compact(problem.weights), axis=(0, 2))
    rows, band, slab = typical_band(problem.geometry, problem.grid, strength)
    part = np.s_[:, rows.start : rows.stop]
    weights = None if problem.weights is None else problem.weights[part]
    return replace(problem, geometry=band, grid=slab, data=problem.data[part], weights=weights)


def typical_band(
    geometry: Geometry, grid: Grid, strength: np.ndarray
) -> tuple[range, Geometry, Grid]:
    """A band of rows through the object, nearest to the middle, and the slices that it crosses.

    ``strength`` is the sum of each row's line integrals.
    """
    strong = np.flatnonzero(strength >= strength.max() - 0.4 * abs(strength.max()))
    stack = geometry.has_independent_slices
    middle = np.median(strong) if stack else central_row(geometry)
    centre = int(strong[np.abs(strong - middle).argmin()])
    radius = math.hypot(*np.multiply(grid.shape[1:], grid.spacing[1:])) / 2
    slices_per_row = row_heights(geometry, [-radius, radius]) / grid.spacing[0]
    rows = min(_SLICES if stack else max(1, int((_SLICES - 3) / slices_per_row[1])), len(strength))
    first = int(np.clip(centre - rows // 2, 0, len(strength) - rows))
    low, high = first, first + rows - 1
    if not stack:
        crossed = np.outer(np.array([low, high]) - middle, slices_per_row)
        crossed -= grid.origin[0] / grid.spacing[0]
        low = int(np.clip(math.floor(crossed.min()), 0, grid.shape[0] - 1))
        high = max(low, math.ceil(crossed.max()))
    return (
        range(first, first + rows),
        geometry.select_rows(first, first + rows),
        grid[low : high + 1],
    )
