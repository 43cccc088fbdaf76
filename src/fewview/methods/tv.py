"""Least squares with a total-variation penalty and non-negativity, solved to convergence."""

import math

from fewview.methods.parameters import Parameters, setting
from fewview.methods.problem import Problem
from fewview.methods.registry import method
from fewview.methods.tv_setup import noise_weight, tv_solver
from fewview.penalties.proximal import Shape
from fewview.penalties.stencil import Directions
from fewview.solvers.step import Step, Steps


class TvParameters(Parameters):
    weight: float | None = setting(
        None, "Strength of the smoothing; by default from the noise.", ge=0
    )
    iterations: int | None = setting(None, "Passes over all the views.", ge=1)
    directions: Directions | None = setting(
        None, "Neighbours compared with each voxel: 2, 4 or 8 in 2D; 3, 6 or 26 in 3D."
    )
    smoothing: float = setting(
        0.0, "Gradients below this are penalised quadratically (Huber).", ge=0, advanced=True
    )
    edge: float | None = setting(
        None, "Gradients above this count as edges and are spared.", gt=0, advanced=True
    )
    anisotropic: bool = setting(False, "Penalise each direction on its own.", advanced=True)


@method(
    "tv",
    TvParameters,
    group="Total variation",
    summary="Total variation with a weight of your choice: sharp edges from few views.",
)
def tv(problem: Problem, parameters: TvParameters) -> Steps:
    flat = problem.grid.ndim == 2
    weight = noise_weight(problem) if parameters.weight is None else parameters.weight
    iterations = parameters.iterations or (300 if flat else 60)
    directions = parameters.directions or (2 if flat else 26)
    problem.chosen.update(weight=weight, iterations=iterations, directions=directions)
    yield Step(None, 0.0, stage="Setting up")
    shape = Shape(parameters.smoothing, parameters.edge or math.inf, parameters.anisotropic)
    solver = tv_solver(problem, weight, directions, shape)
    for iteration in range(1, iterations + 1):
        residual = solver.iterate()
        yield Step(solver.image, iteration / iterations, iteration, residual)
