"""SIRT alternating with descent on the image's squared gradient."""

import numpy as np

from fewview.methods.framework.parameters import Parameters, setting
from fewview.methods.framework.problem import Problem
from fewview.methods.framework.registry import method
from fewview.penalties.stencil import make_stencil
from fewview.penalties.total_variation import outflow
from fewview.solvers.sirt import Sirt
from fewview.solvers.step import Step, Steps


class TikhonovParameters(Parameters):
    iterations: int = setting(50, "Passes over all the views.", ge=1)
    weight: float = setting(0.02, "Strength of the smoothing.", ge=0, le=0.1)


@method("tikhonov", TikhonovParameters, group="Algebraic", summary="Smooths everything alike.")
def tikhonov(problem: Problem, parameters: TikhonovParameters) -> Steps:
    image = problem.first_image()
    data_step = Sirt(problem.projector, problem.data, image.shape)
    stencil = make_stencil(problem.grid, directions=image.ndim)
    for iteration in range(1, parameters.iterations + 1):
        residual = data_step.sweep(image)
        image -= parameters.weight * outflow(stencil, image, np.ones_like(image))
        yield Step(image, iteration / parameters.iterations, iteration, residual)
