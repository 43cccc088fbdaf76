"""Split-Bregman TV that is drawn towards prior images.

After Deng et al. 2016, doi:10.1155/2016/3094698: each prior pulls with a weight that falls with
its distance from the image so far. With no priors it is that paper's baseline.
"""

import numpy as np

from fewview.methods.parameters import setting
from fewview.methods.priors import PriorParameters, blend, prepared_priors, prior_shares
from fewview.methods.problem import Problem
from fewview.methods.registry import method
from fewview.methods.splitting import spatial_fit, split_solver, split_steps
from fewview.solvers.step import Step, Steps
from fewview.solvers.vectors import norm


class PisptvParameters(PriorParameters):
    prior_weight: float = setting(10.0, "How hard the priors pull, relative to TV.", ge=0)


@method(
    "pisptv",
    PisptvParameters,
    group="Prior images",
    summary="TV drawn towards earlier images, each by how near it is (Deng et al. 2016).",
    presets={"paper": {"iterations": 50}},
    volumes=20,
)
def pisptv(problem: Problem, parameters: PisptvParameters) -> Steps:
    yield Step(None, 0.0, stage="Setting up")
    priors = yield from prepared_priors(problem, parameters)
    solver = split_solver(problem, parameters, spatial_fit(problem))
    if not priors:
        problem.report["summary"] = "No priors were given, so this is split-Bregman TV."
        yield from split_steps(problem, solver, parameters.iterations)
        return

    def weigh_priors() -> None:
        distances = np.array([norm(solver.image - prior) for prior in priors])
        shares = prior_shares(distances, parameters.sensitivity)
        problem.report["prior_shares"] = shares.tolist()
        solver.anchor, solver.strength = blend(priors, shares), parameters.prior_weight

    yield from split_steps(problem, solver, parameters.iterations, weigh_priors)
