"""SIRT, with no penalty."""

import numpy as np

from fewview.methods.framework.parameters import Parameters, setting
from fewview.methods.framework.problem import Problem
from fewview.methods.framework.registry import method
from fewview.methods.framework.slabs import Slabs
from fewview.solvers.sirt import Sirt
from fewview.solvers.step import Step, Steps


class SirtParameters(Parameters):
    iterations: int = setting(200, "Passes over all the views.", ge=1)
    relaxation: float = setting(1.0, "Size of each correction.", gt=0, lt=2, advanced=True)
    nonnegative: bool = setting(True, "Keep the image at or above zero.", advanced=True)


@method(
    "sirt",
    SirtParameters,
    group="Algebraic",
    summary="Fits all views at once with no penalty: a steady, soft baseline.",
    slabs=Slabs(halo=0),
    volumes=5,
)
def sirt(problem: Problem, parameters: SirtParameters) -> Steps:
    image = problem.first_image()
    data_step = Sirt(problem.projector, problem.data, image.shape, parameters.relaxation)
    for iteration in range(1, parameters.iterations + 1):
        residual = data_step.sweep(image)
        if parameters.nonnegative:
            np.maximum(image, 0, out=image)
        yield Step(image, iteration / parameters.iterations, iteration, residual)
