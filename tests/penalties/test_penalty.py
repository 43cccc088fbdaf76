"""Penalties that no solver knows of, through every solver that takes one."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import fewview as fv
from fewview.extend import Penalty, Problem, minimise
from fewview.methods.framework import registry
from fewview.penalties.differences import Differences
from fewview.penalties.proximal import Proximal
from fewview.penalties.stencil import make_stencil
from fewview.penalties.variation import Variation
from fewview.solvers.admm import Admm, LeastSquares
from fewview.solvers.algebraic import SartUpdate
from fewview.solvers.alternation import Alternation, Block
from fewview.solvers.minimisers import Descent

GRID, WEIGHT = fv.Grid((7, 10)), 0.7


class Sparsity(Penalty):
    """The sum of magnitudes: it has corners, so only a proximal step."""

    def proximal(self, image, step, lower=-np.inf):
        return np.maximum(image - np.clip(image, -step, step), lower)


def roughness(x):
    return (cp.sum_squares(cp.diff(x, axis=0)) + cp.sum_squares(cp.diff(x, axis=1))) / 2


@pytest.fixture
def smooth(monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.all_methods())
    example = Path(__file__).parents[2] / "docs" / "examples" / "tikhonov.py"
    return runpy.run_path(str(example))["SquaredGradient"]()


@pytest.fixture
def problem():
    truth = np.zeros(GRID.shape)
    truth[1:5, 2:8], truth[2, 3] = 0.1, 0.3
    geometry = fv.ParallelBeam(angles_deg=[0, 25, 60, 85, 110, 130, 165], columns=13)
    return Problem.of(fv.simulate(truth, geometry, GRID, photons=1e3), GRID)


def by_admm(problem, penalty, weight, iterations):
    forward, adjoint = problem.projector.forward, problem.projector.adjoint
    fit = LeastSquares(lambda image: adjoint(forward(image)), adjoint(problem.data))
    image = problem.first_image()
    return Admm(fit, problem.misfit, [Proximal(penalty)], image, weight, 100, 4, 5).run(iterations)


@pytest.mark.parametrize("solve", [minimise, by_admm])
@pytest.mark.parametrize("has_corners", [False, True])
def test_a_new_penalty_reaches_the_minimiser_of_a_convex_solver(
    problem, smooth, solve, has_corners
):
    units = np.eye(70).reshape(-1, *GRID.shape)
    matrix = np.stack([problem.projector.forward(unit).ravel() for unit in units], axis=1)
    x = cp.Variable(GRID.shape, nonneg=True)
    cost = cp.sum_squares(matrix @ cp.vec(x, order="C") - problem.data.ravel()) / 2
    cost += WEIGHT * (cp.sum(x) if has_corners else roughness(x))
    cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    # Sparsity leaves the problem ill-conditioned, which the primal-dual iteration feels.
    *_, last = solve(
        problem,
        Sparsity() if has_corners else smooth,
        weight=WEIGHT,
        iterations=5000 if has_corners and solve is minimise else 500,
    )
    np.testing.assert_allclose(last.image, x.value, atol=3e-3)


def test_descent_lowers_a_new_penalty_between_data_steps(problem, smooth):
    def solved(weight):
        block = Block([SartUpdate(lambda: problem.projector, problem.data, True)], lambda _: smooth)
        solver = Alternation(problem.first_image(), [block], Descent(weight, 5), problem.misfit)
        return list(solver.run(30))[-1]

    plain, smoothed = solved(0), solved(0.1)
    assert smooth.value(smoothed.image) < 0.8 * smooth.value(plain.image)
    assert smoothed.residual < 0.2


def test_the_proximal_step_follows_from_the_gradient():
    image = np.random.default_rng(0).standard_normal(GRID.shape, np.float32)
    x = cp.Variable(GRID.shape)
    down, right = x - x[[0, *range(6)]], x - x[:, [0, *range(9)]]
    parts = [cp.vec(each, order="C") for each in (down, right)] + [np.full(70, 0.05)]
    cost = cp.sum_squares(x - image) / 2 + 0.4 * cp.sum(cp.norm(cp.vstack(parts), axis=0))
    cp.Problem(cp.Minimize(cost), [x >= -0.2]).solve(cp.CLARABEL)
    found = Variation(Differences(make_stencil(GRID, 2)), 0.05).proximal(image, 0.4, lower=-0.2)
    np.testing.assert_allclose(found, x.value, atol=1e-3)
