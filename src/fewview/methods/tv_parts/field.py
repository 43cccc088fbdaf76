"""Where the object can be, judged by its shadows.

An iterative method must account for every ray. If part of the object lies outside the grid, its
attenuation is piled onto the grid's edge, so the grid is widened for the run and cropped after it.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from fewview.methods.noise import noise_level
from fewview.methods.problem import Problem
from fewview.model.checks import Array
from fewview.model.geometry import ConeBeam, DivergentBeam
from fewview.model.grid import Grid
from fewview.projectors.ray_table import pixel_maps
from fewview.projectors.rays import plane_rays

_FAINTEST_SHADOW = 0.05
_WIDEST_OBJECT = 2.0  # in detector widths
_MOST_VIEWS = 48

Region = tuple[slice, ...]


def widened(problem: Problem) -> tuple[Problem, Region]:
    """The problem on a grid that holds the whole object, and where the original grid lies in it."""
    grid = problem.grid
    margins = _plane_margins(problem)
    if grid.ndim == 3:
        margins.insert(0, _slice_margins(problem))
    region = tuple(slice(low, low + n) for (low, _), n in zip(margins, grid.shape, strict=True))
    if not np.any(margins):
        return problem, region
    low, high = np.transpose(margins)
    wide = Grid(
        list(grid.shape + low + high),
        grid.spacing,
        offset=list(grid.offset + (high - low) / 2 * grid.spacing),
    )
    start = None if problem.start is None else np.pad(problem.start, margins, mode="edge")
    return replace(problem, grid=wide, start=start, truth=None), region


def support(problem: Problem) -> Array:
    """1 where the object may be, else 0, in the plane.

    If the detector's sides see nothing, the object lies where every view sees it. Even a faint
    offset there needs room outside, or it is drawn into the object.
    """
    seen = np.ones(problem.grid.shape[-2:], np.float32)
    sides = problem.data[..., [0, -1]]
    if _shadows(problem)[:, [0, -1]].any() or sides.mean() > 4 * sides.std() / math.sqrt(
        sides.size
    ):
        return seen
    geometry = problem.geometry[:: math.ceil(problem.geometry.views / _MOST_VIEWS)]
    rows, columns = (axis.astype(np.float32) for axis in np.ogrid[: seen.shape[0], : seen.shape[1]])
    for column, depth in pixel_maps(geometry, problem.grid):
        for side in (column + 2 * depth, (geometry.columns + 1) * depth - column):
            per_row, per_column, constant = side.astype(np.float32)
            seen *= per_row * rows + constant >= -per_column * columns
    return seen


def _profiles(problem: Problem) -> Array:
    """Each view's strongest attenuation per column, with the noise averaged down."""
    data = problem.data
    if data.ndim == 3:
        bands = np.array_split(data, math.ceil(data.shape[1] / 8), axis=1)
        data = np.max([band.mean(axis=1) for band in bands], axis=0)
    return uniform_filter1d(data, 5, axis=-1)


def _threshold(problem: Problem, profiles: Array) -> float:
    return max(_FAINTEST_SHADOW * float(profiles.max()), 3 * noise_level(problem.data))


def _shadows(problem: Problem) -> NDArray[np.bool_]:
    profiles = _profiles(problem)
    return profiles > _threshold(problem, profiles)


def _plane_margins(problem: Problem) -> list[tuple[int, int]]:
    geometry, grid, shadows = problem.geometry, problem.grid, _shadows(problem)
    height, width = grid.shape[-2:]
    corners = [[-1, -1, height, height], [-1, width, -1, width], [1, 1, 1, 1]]
    projected = pixel_maps(geometry, grid) @ corners
    reach, columns = projected[:, 0] / projected[:, 1], np.arange(geometry.columns)
    covered = (columns > reach.min(axis=1)[:, None] - 3) & (
        columns < reach.max(axis=1)[:, None] + 3
    )
    point, direction = (vectors[0] for vectors in plane_rays(geometry[:1]))
    distances = np.abs(point[:, 0] * direction[:, 1] - point[:, 1] * direction[:, 0])
    distances /= np.hypot(*direction.T)
    # Only the far side counts: the near side of an offset detector is meant to cut the object.
    sides = [side for side in (0, -1) if distances[side] > 0.6 * distances.max()]
    if shadows[:, sides].any():
        profiles = _profiles(problem)
        # A uniform disc's profile falls to this share of its peak at the detector's side.
        share = float(profiles[:, sides].max() / profiles.max())
        radius = 1.1 * distances.max() / math.sqrt(max(1 - share**2, _WIDEST_OBJECT**-2))
    elif (shadows & ~covered).any():
        radius = 1.02 * distances[shadows.any(axis=0)].max() + 2
    else:
        return [(0, 0), (0, 0)]
    if isinstance(geometry, DivergentBeam):
        clearance = geometry.source_to_axis * math.cos(math.radians(geometry.tilt_deg))
        own = max(abs(grid.offset[a]) + (grid.shape[a] + 1) / 2 * grid.spacing[a] for a in (-2, -1))
        limit = clearance / math.sqrt(2) - 3 * max(grid.spacing[-2:])
        radius = min(radius, limit) if own < limit else -math.inf
    return [_margin(grid, axis, -radius, radius) for axis in (-2, -1)]


def _slice_margins(problem: Problem) -> tuple[int, int]:
    """The slices that a cone's shadowed rows cross on the far side of the object."""
    geometry, grid = problem.geometry, problem.grid
    if not isinstance(geometry, ConeBeam):
        return 0, 0
    profiles = uniform_filter1d(problem.data.mean(axis=0), 5, axis=-1)
    rows = np.flatnonzero((profiles > _threshold(problem, profiles)).any(axis=1))
    if not rows.size:
        return 0, 0
    heights = (rows[[0, -1]] - geometry.centre_row) * geometry.row_pitch
    # A shadow that ends on the detector ends where the object's near side does.
    radius = max(n * size for n, size in zip(grid.shape[1:], grid.spacing[1:], strict=True)) / 2
    cut = np.isin(rows[[0, -1]], (0, geometry.rows - 1))
    outward = np.sign(heights) * (-1, 1) * np.where(cut, 1, -0.5)
    low, high = heights * (geometry.source_to_axis + outward * radius) / geometry.source_to_detector
    return _margin(grid, 0, low, high)


def _margin(grid: Grid, axis: int, low: float, high: float) -> tuple[int, int]:
    centres, size = grid.coordinates(axis), grid.spacing[axis]
    before, after = (centres[0] - low) / size, (high - centres[-1]) / size
    return round(max(before, 0)), round(max(after, 0))
