"""All that a method in another package needs; the manual's page on extending shows how."""

from fewview.methods.framework import Parameters, Problem, Slabs, Step, Steps, method, setting
from fewview.methods.tv.scaling import scaled_ramp
from fewview.penalties.penalty import Penalty
from fewview.penalties.proximal import Proximal
from fewview.solvers.primal_dual import PrimalDual

__all__ = ["Parameters", "Penalty", "Problem", "Slabs", "Step", "method", "minimise", "setting"]


def minimise(problem: Problem, penalty: Penalty, *, weight: float, iterations: int) -> Steps:
    """Minimise ``|A x - data|² / 2 + weight * penalty(x)`` over x >= 0, by ``tv``'s solver."""
    response, image = scaled_ramp(problem.geometry, problem.grid, "spatial"), problem.first_image()
    solver = PrimalDual(problem.projector, problem.data, response, Proximal(penalty, 0), image)
    solver.weight = weight
    return solver.run(iterations)
