"""Total variation by alternating directions, on the spatial projector (Zhang et al. 2013)."""

from fewview.methods.framework import Problem, Slabs, Step, Steps, method
from fewview.methods.parts.splitting import SplitParameters, spatial_fit, split_steps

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
    yield from split_steps(problem, parameters, spatial_fit(problem))
