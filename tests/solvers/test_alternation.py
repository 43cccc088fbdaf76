import numpy as np
import pytest

import fewview as fv
from fewview.penalties.differences import Differences
from fewview.penalties.stencil import make_stencil
from fewview.penalties.variation import Variation
from fewview.solvers.alternation import Alternation, Block
from fewview.solvers.minimisers import AdaptiveDescent, Descent, Nesta

GRID = fv.Grid((9, 20))
TV = Variation(Differences(make_stencil(GRID, 2)), 1e-4)


@pytest.fixture
def image():
    return np.random.default_rng(0).random(GRID.shape, np.float32)


def tv_gradient(f, divisor):
    down, right = np.diff(f, axis=0, prepend=f[:1]), np.diff(f, axis=1, prepend=f[:, :1])
    size = divisor(np.hypot(down, right))
    return -np.diff(down / size, axis=0, append=0) - np.diff(right / size, axis=1, append=0)


@pytest.mark.parametrize("rule", ["change", "change-squared", "peak"])
def test_descent_takes_the_papers_steps(image, rule):
    expected, weight = image.astype(float), 0.05
    for _ in range(3):
        v = tv_gradient(expected, lambda size: np.hypot(size, 1e-4))
        scales = {
            "change": 2 / np.linalg.norm(v),
            "change-squared": 2 / np.sum(v**2),
            "peak": abs(expected).max() / abs(v).max(),
        }
        expected, weight = expected - weight * scales[rule] * v, weight * 0.9
    list(Descent(0.05, 3, rule, decay=0.9)(TV, image, 2.0))
    np.testing.assert_allclose(image, expected, atol=1e-5)


def test_nesta_follows_nesterovs_three_sequences(image):
    mu = 0.05 * image.max()
    start = f = image.astype(float)
    summed = 0
    for k in range(12):
        v = tv_gradient(f, lambda size: np.maximum(size, mu))
        summed += (k + 1) / 2 * v
        f = 2 / (k + 3) * (start - summed * mu / 8) + (1 - 2 / (k + 3)) * (f - v * mu / 8)
    list(Nesta(1.0, 12, smoothing=0.05)(TV, image, 1.0))
    np.testing.assert_allclose(image, f, atol=1e-5)


@pytest.mark.parametrize(
    ("weight", "fits", "factor"), [(0.5, False, 0.95), (0.5, True, 1), (0.01, False, 1)]
)
def test_asd_pocs_shortens_its_step_only_if_it_undoes_a_needed_fit(image, weight, fits, factor):
    descent = AdaptiveDescent(weight, 20, lambda _: fits)
    list(descent(TV, image, 0.2))
    assert descent.length == pytest.approx(weight * 0.2 * factor)


def test_fista_extrapolates_from_the_second_iteration_on():
    def halve_the_gap(image, relaxation):
        image += (1 - image) / 2

    loop = Alternation(
        np.zeros(1, np.float32), [Block([halve_the_gap])], None, lambda _: 0.0, fista=True
    )
    found = [float(step.image[0]) for step in loop.run(3)]
    t2 = (1 + 5**0.5) / 2
    ahead = 0.75 + (t2 - 1) / ((1 + (1 + 4 * t2**2) ** 0.5) / 2) * 0.25
    assert found == pytest.approx([0.5, 0.75, (1 + ahead) / 2])
