"""Cutting a problem's rays into the data steps of ART and SART."""

import math
from functools import partial
from typing import Literal

import numpy as np

from fewview.methods.framework import Problem
from fewview.model.checks import Array
from fewview.model.geometry import Geometry
from fewview.model.weights import mapped, of_views
from fewview.projectors.kaczmarz import RayByRay
from fewview.projectors.projector import Projector
from fewview.projectors.ray_table import Integers
from fewview.projectors.redundancy import fan_angles_deg
from fewview.solvers.algebraic import SartUpdate
from fewview.solvers.alternation import DataStep

Order = Literal["spread", "given"]

# Voxels visited in one data step: about half a second, after which progress is reported.
_WORK_PER_STEP = 3e8
_MOST_KEPT_VOXELS = 1e7
_VIEWS_AT_FULL_RELAXATION = 12


def visiting_order(angles_deg: np.ndarray, order: Order) -> Integers:
    """``spread`` steps through the sorted directions by the golden ratio.

    Neighbouring views say nearly the same, so taking them in a row wastes most of a pass.
    """
    numbers = np.arange(len(angles_deg))
    if order == "given":
        return numbers
    ranks = np.argsort(np.argsort(numbers * (math.sqrt(5) - 1) / 2 % 1))
    return np.argsort(angles_deg % 180, kind="stable")[ranks]


def rays_by_view(geometry: Geometry, order: Order) -> list[tuple[float, Integers]]:
    """Each view's angle and rays."""
    return [
        (geometry.angles_deg[view], view * geometry.columns + np.arange(geometry.columns))
        for view in visiting_order(geometry.angles_deg, order)
    ]


def rays_by_direction(geometry: Geometry, count: int, order: Order) -> list[tuple[float, Integers]]:
    """The rays in up to ``count`` bins of direction, each with its mean as a view angle."""
    directions = (geometry.angles_deg[:, None] - fan_angles_deg(geometry)).ravel()
    width = 180 / count
    # The nudge keeps a view on the edge of a bin whole, whatever the rounding of its rays.
    bins = np.floor(directions / width + 0.5 + 1e-6).astype(int)
    deviations, bins = directions - bins * width, bins % count
    in_turn = np.concatenate([rays for _, rays in rays_by_view(geometry, order)])
    groups = [in_turn[bins[in_turn] == number] for number in np.unique(bins)]
    angles = np.array([bins[rays[0]] * width + deviations[rays].mean() for rays in groups])
    return [(angles[number], groups[number]) for number in visiting_order(angles, order)]


def art_relaxation(geometry: Geometry) -> float:
    """1 for few views, and less for many: the last rays of a pass would leave their noise."""
    return min(1.0, _VIEWS_AT_FULL_RELAXATION / geometry.views)


def _relaxation_shares(problem: Problem) -> Array | None:
    """A ray's weight scales its correction, up to the whole: more would overshoot."""
    return mapped(problem.weights, lambda own: np.minimum(own, 1), problem.data.shape)


def art_steps(problem: Problem, groups: list[Integers]) -> list[list[DataStep]]:
    """For each group of rays, the steps that take them one by one."""
    rays = RayByRay(problem.geometry, problem.grid)
    work_per_ray = (problem.geometry.rows or 1) * max(problem.grid.shape[-2:])
    most = problem.geometry.columns * math.ceil(
        _WORK_PER_STEP / (work_per_ray * problem.geometry.columns)
    )

    shares = _relaxation_shares(problem)

    def correct(numbers: Integers, image: Array, relaxation: float) -> None:
        rays.correct(image, problem.data, numbers, relaxation, shares)

    return [
        [partial(correct, group[start : start + most]) for start in range(0, len(group), most)]
        for group in groups
    ]


def art_sweep(problem: Problem, order: Order) -> list[DataStep]:
    """One pass of ART over all the rays."""
    rays = np.concatenate([rays for _, rays in rays_by_view(problem.geometry, order)])
    return art_steps(problem, [rays])[0]


def sart_sweep(problem: Problem, subsets: int | None, order: Order) -> list[DataStep]:
    """One pass of SART over interleaved subsets of the views; it records their number."""
    geometry, grid = problem.geometry, problem.grid
    count = min(subsets or (16 if grid.ndim == 2 else 10), geometry.views)
    problem.chosen["subsets"] = count
    views = np.arange(geometry.views)
    if order == "spread":
        views = np.argsort(geometry.angles_deg % 180, kind="stable")
    parts = [views[first::count] for first in visiting_order(np.arange(count) / count, order)]
    keep = count * math.prod(grid.shape) <= _MOST_KEPT_VOXELS
    shares = _relaxation_shares(problem)

    def update(part: Integers) -> SartUpdate:
        projector = partial(Projector, geometry[part], grid)
        return SartUpdate(projector, problem.data[part], keep, of_views(shares, part), subset=True)

    return [update(part) for part in parts]
