import numpy as np
import pytest
from scipy import sparse

import fewview as fv
from fewview.penalties.dual_tv import SplitTv
from fewview.penalties.stencil import make_stencil
from fewview.solvers.admm import Admm, LeastSquares

cp = pytest.importorskip("cvxpy")


def difference_matrices(stencil):
    voxels = np.arange(np.prod(stencil.shape)).reshape(stencil.shape)
    for offset, scale in zip(stencil.offsets, stencil.scales, strict=True):
        matrix = sparse.lil_array((voxels.size, voxels.size))
        for index in np.ndindex(stencil.shape):
            if all(0 <= i < n for i, n in zip(index + offset, stencil.shape, strict=True)):
                matrix[voxels[index], [voxels[index], voxels[*(index + offset)]]] = scale, -scale
        yield matrix.tocsr()


@pytest.mark.parametrize(
    ("shape", "directions", "weight", "anisotropic", "share", "strength"),
    [
        pytest.param((6, 8), 2, 0.3, False, 0, 0, id="split Bregman"),
        pytest.param((6, 8), 2, 0.0, True, 0, 0, id="ADM with the data as a constraint"),
        pytest.param((6, 8), 8, 0.3, False, 0, 4, id="PISPTV"),
        pytest.param((3, 4, 4), 3, 0.3, False, 0.6, 0, id="PICCS"),
    ],
)
def test_it_finds_what_a_convex_solver_finds(
    shape, directions, weight, anisotropic, share, strength
):
    random = np.random.default_rng(0)
    truth, prior = (np.maximum(random.standard_normal(shape, np.float32), 0) for _ in range(2))
    matrix = random.standard_normal((20, truth.size), np.float32)
    data = matrix @ truth.ravel()
    stencil = make_stencil(fv.Grid(shape, (1.5, 1.0, 0.8)[: len(shape)]), directions)

    def tv(values):
        differences = cp.vstack([each @ values for each in difference_matrices(stencil)])
        return cp.sum(cp.abs(differences) if anisotropic else cp.norm(differences, axis=0))

    x = cp.Variable(truth.size, nonneg=True)
    cost = (1 - share) * tv(x) + share * tv(x - prior.ravel())
    cost += strength / 2 * cp.sum_squares(x - prior.ravel())
    if weight:
        cost += cp.sum_squares(matrix @ x - data) / (2 * weight)
    cp.Problem(cp.Minimize(cost), [] if weight else [matrix @ x == data]).solve(cp.CLARABEL)

    fit = LeastSquares(
        lambda image: (matrix.T @ (matrix @ image.ravel())).reshape(shape),
        (matrix.T @ data).reshape(shape),
    )
    terms = [SplitTv(stencil, anisotropic, 1 - share)]
    terms += [SplitTv(stencil, False, share, prior)] if share else []
    solver = Admm(fit, lambda _: 0.0, terms, np.zeros_like(truth), weight, 100, 4, 5)
    solver.attraction = lambda _: (strength, prior)
    list(solver.run(800))
    np.testing.assert_allclose(solver.image.ravel(), x.value, atol=3e-3)
