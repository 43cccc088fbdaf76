"""SIRT alternating with descent on total variation.

After Hsieh et al. 2019, doi:10.1371/journal.pone.0209674: start from FBP; after each SIRT pass,
take a few steps against the gradient of TV, each changing no voxel by more than a share of the
image's largest value.
"""

import numpy as np

from fewview.methods.parameters import Parameters, setting
from fewview.methods.problem import Problem
from fewview.methods.registry import method
from fewview.penalties.stencil import DIRECTIONS, Directions, make_stencil
from fewview.penalties.total_variation import TotalVariation
from fewview.projectors.backprojection import filtered_back_projection
from fewview.solvers.sirt import Sirt
from fewview.solvers.step import Step, Steps


class SirtTvParameters(Parameters):
    iterations: int = setting(200, "SIRT passes, each followed by the descent.", ge=1)
    weight: float = setting(0.005, "Largest change in a descent step, over the image's peak.", ge=0)
    directions: Directions | None = setting(
        None, "Neighbours compared with each voxel: 2, 4 or 8 in 2D; 3, 6 or 26 in 3D."
    )
    descent_steps: int = setting(5, "Descent steps after each pass.", ge=1, advanced=True)
    decay: float = setting(
        0.998, "Factor on the weight after each step.", gt=0, le=1, advanced=True
    )
    by_distance: bool = setting(True, "Weigh neighbours by their distance.", advanced=True)


@method(
    "sirt-tv",
    SirtTvParameters,
    group="Total variation",
    summary="SIRT with descent on TV in up to 8 or 26 directions (Hsieh et al. 2019).",
    presets={"paper": {"weight": 0.005, "decay": 0.998, "by_distance": False}},
)
def sirt_tv(problem: Problem, parameters: SirtTvParameters) -> Steps:
    directions = parameters.directions or DIRECTIONS[problem.grid.ndim][-1]
    problem.chosen["directions"] = directions
    penalty = TotalVariation(make_stencil(problem.grid, directions, parameters.by_distance), 1e-4)
    image = problem.start
    if image is None:
        image = filtered_back_projection(problem.data, problem.geometry, problem.grid)
    yield Step(image, 0.0, stage="Setting up")
    data_step = Sirt(problem.projector, problem.data, image.shape)
    gradient, share = np.empty_like(image), parameters.weight
    for iteration in range(1, parameters.iterations + 1):
        residual = data_step.sweep(image)
        np.maximum(image, 0, out=image)
        for _ in range(parameters.descent_steps):
            penalty.gradient(image, out=gradient)
            if steepest := max(gradient.max(), -gradient.min()):
                gradient *= share * image.max() / steepest
                image -= gradient
            share *= parameters.decay
        yield Step(image, iteration / parameters.iterations, iteration, residual)
