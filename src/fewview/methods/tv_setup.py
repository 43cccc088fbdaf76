"""Setting up the primal-dual solver for a problem."""

import math

import numpy as np

from fewview.methods.noise import noise_level
from fewview.methods.problem import Problem
from fewview.model.checks import Array
from fewview.model.geometry import ConeBeam, Geometry
from fewview.model.grid import Grid
from fewview.penalties.diffusion_steps import DiffusionSteps
from fewview.penalties.dual_steps import DualSteps
from fewview.penalties.proximal import Shape
from fewview.penalties.stencil import make_stencil
from fewview.projectors.preconditioner import capped_ramp
from fewview.projectors.projector import Projector
from fewview.solvers.primal_dual import PrimalDual, filtered_norm

_STEP = 0.05
_SAFETY = 1.05
_SLAB_SLICES = 8


def tv_solver(problem: Problem, weight: float, directions: int, shape: Shape) -> PrimalDual:
    support = np.ones(problem.grid.shape[-2:], np.float32)
    kind = DiffusionSteps if directions == 26 else DualSteps
    penalty = kind(make_stencil(problem.grid, directions), shape, support)
    response = scaled_ramp(problem.geometry, problem.grid)
    image = problem.first_image()
    return PrimalDual(
        problem.projector, problem.data, response, penalty, image, weight, _STEP, relax=1.4
    )


def noise_weight(problem: Problem) -> float:
    """A weight in proportion to the noise that back-projection leaves in a voxel."""
    geometry, grid = problem.geometry, problem.grid
    rays = geometry.views * geometry.magnification / geometry.column_pitch
    if isinstance(geometry, ConeBeam):
        rays *= grid.spacing[0] * geometry.magnification / geometry.row_pitch
    return 4 * noise_level(problem.data) * math.sqrt(rays)


def scaled_ramp(geometry: Geometry, grid: Grid) -> Array:
    """The preconditioner, scaled by a norm that is measured on a slice or a thin slab."""
    response, obliquity = capped_ramp(geometry, grid), 1.0
    if isinstance(geometry, ConeBeam):
        rise = max(geometry.centre_row, geometry.rows - geometry.centre_row) * geometry.row_pitch
        obliquity += (rise / geometry.source_to_detector) ** 2
        slices = min(_SLAB_SLICES, grid.shape[0])
        rows = math.ceil(2 * slices * grid.spacing[0] * geometry.magnification / geometry.row_pitch)
        geometry = geometry.replace(rows=min(rows + 1, geometry.rows), centre_row=None)
        grid = Grid((slices, *grid.shape[1:]), grid.spacing, offset=(0, *grid.offset[1:]))
    else:
        geometry = geometry.replace(rows=None)
        grid = Grid(grid.shape[-2:], grid.spacing[-2:], offset=grid.offset[-2:])
    size = filtered_norm(Projector(geometry, grid), response, grid.shape)
    return response / np.float32(_SAFETY * obliquity * size or 1)
