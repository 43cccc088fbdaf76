"""Least squares by conjugate gradients."""

from fewview.methods.framework.parameters import Parameters, setting
from fewview.methods.framework.problem import Problem
from fewview.methods.framework.registry import method
from fewview.methods.framework.slabs import Slabs
from fewview.solvers import algebraic
from fewview.solvers.step import Step, Steps


class CglsParameters(Parameters):
    iterations: int = setting(15, "Passes over all the views; more fit the noise too.", ge=1)


@method(
    "cgls",
    CglsParameters,
    group="Algebraic",
    summary="The quickest least-squares fit, with no penalty and no constraint.",
    slabs=Slabs(halo=0),
    volumes=6,
    projections=6,
)
def cgls(problem: Problem, parameters: CglsParameters) -> Steps:
    image = problem.first_image()
    residuals = algebraic.cgls(problem.projector, problem.data, image)
    for iteration in range(1, parameters.iterations + 1):
        yield Step(image, iteration / parameters.iterations, iteration, next(residuals))
