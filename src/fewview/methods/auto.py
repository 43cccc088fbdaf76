"""The method that needs no parameters."""

from fewview.methods.problem import Problem
from fewview.methods.registry import method
from fewview.methods.tv import TvParameters, tv
from fewview.solvers.step import Steps


@method(
    "auto",
    TvParameters,
    group="Recommended",
    summary="Works out the penalty and its weight from the scan itself. Start here.",
)
def auto(problem: Problem, parameters: TvParameters) -> Steps:
    yield from tv(problem, parameters)
    problem.report["summary"] = f"Total variation with weight {problem.chosen['weight']:.3g}."
