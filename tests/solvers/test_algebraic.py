import numpy as np
import pytest

import fewview as fv
from fewview.solvers.algebraic import Cgls, SartUpdate

GRID = fv.Grid((5, 7))


def system(angles):
    projector = fv.Projector(fv.ParallelBeam(angles_deg=angles, columns=11, pitch=0.5), GRID)
    units = np.eye(35, dtype=np.float32).reshape(-1, *GRID.shape)
    matrix = np.stack([projector.forward(unit).ravel() for unit in units], axis=1).astype(float)
    return projector, matrix, np.random.default_rng(0).random(projector.geometry.shape, np.float32)


def test_cgls_finds_the_least_squares_solution_and_stays_there():
    projector, matrix, data = system(np.arange(0, 180, 9))
    image = np.zeros(GRID.shape, np.float32)
    *_, last = Cgls(projector, data, image).run(1000)
    expected = np.linalg.lstsq(matrix, data.ravel())[0]
    np.testing.assert_allclose(image.ravel(), expected, atol=1e-4)
    misfit = np.linalg.norm(matrix @ expected - data.ravel()) / np.linalg.norm(data)
    assert last.residual == pytest.approx(misfit, rel=1e-4)


@pytest.mark.parametrize("keep", [True, False])
def test_a_subset_step_is_the_sart_formula(keep):
    projector, matrix, data = system([10, 75, 140])
    step = SartUpdate(lambda: projector, data, keep)
    image, expected = np.zeros(GRID.shape, np.float32), np.zeros(35)
    for _ in range(2):
        step(image, 0.7)
        gaps = (data.ravel() - matrix @ expected) / matrix.sum(axis=1)
        expected += 0.7 * matrix.T @ gaps / matrix.sum(axis=0)
    np.testing.assert_allclose(image.ravel(), expected, atol=1e-5)
