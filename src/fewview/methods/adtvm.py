"""Total variation by alternating directions, on the spatial projector (Zhang et al. 2013)."""

from fewview.methods.framework.problem import Problem
from fewview.methods.framework.registry import method
from fewview.methods.framework.slabs import Slabs
from fewview.methods.parts.splitting import SplitParameters, spatial_fit, split_solver, split_steps
from fewview.solvers.step import Step, Steps

YAN_2015 = {
    "iterations": 200,
    "weight": 0.0,
    "anisotropic": True,
    "data_coupling": 1024.0,
    "coupling": 32.0,
}


@method(
    "adtvm",
    SplitParameters,
    group="Total variation",
    summary="Total variation by alternating directions: converges in few rounds.",
    presets={"paper": YAN_2015},
    slabs=Slabs(),
    volumes=18,
)
def adtvm(problem: Problem, parameters: SplitParameters) -> Steps:
    yield Step(None, 0.0, stage="Setting up")
    solver = split_solver(problem, parameters, spatial_fit(problem))
    yield from split_steps(problem, solver, parameters.iterations)
