import numpy as np
import pytest

import fewview as fv
from fewview.penalties.differences import Differences
from fewview.penalties.dual_tv import DualTv
from fewview.penalties.potential import Potential
from fewview.penalties.stencil import make_stencil

FLAT, SOLID = fv.Grid((170, 203), (1.2, 0.8)), fv.Grid((5, 90, 101), (2, 1, 1))


def differences(stencil, image):
    bordered = np.pad(image, 1, constant_values=np.nan)
    beside = [np.roll(bordered, -n, axis=(0, 1, 2))[1:-1, 1:-1, 1:-1] for n in stencil.offsets]
    return np.nan_to_num(image - beside) * stencil.scales[:, None, None, None]


def divergence(stencil, duals):
    """The transpose of ``differences``, for duals that are 0 where the neighbour is outside."""
    pairs = zip(stencil.offsets, stencil.scales, duals, strict=True)
    return sum(scale * (dual - np.roll(dual, n, axis=(0, 1, 2))) for n, scale, dual in pairs)


def size(values, anisotropic):
    return np.abs(values) if anisotropic else np.linalg.norm(values, axis=0)


@pytest.mark.parametrize("threads", ["1", "4"])
@pytest.mark.parametrize(
    "potential", [Potential(), Potential(0.3, 0.5), Potential(0.1, 0.7, anisotropic=True)]
)
@pytest.mark.parametrize(("grid", "directions"), [(FLAT, 2), (FLAT, 8), (SOLID, 3)])
def test_matches_the_plain_step(grid, directions, potential, threads, monkeypatch):
    monkeypatch.setenv("FEWVIEW_THREADS", threads)
    rng, stencil, step, relax = np.random.default_rng(0), make_stencil(grid, directions), 0.1, 1.6
    primal, slope = rng.standard_normal((2, *stencil.shape), np.float32)
    support = np.float32(rng.random(grid.shape[-2:]) < 0.9)
    duals = differences(stencil, rng.standard_normal(stencil.shape))

    image = np.maximum(primal - step * (slope + divergence(stencil, duals)), 0) * support
    ahead, dual_step = 2 * image - primal, 0.5 / (step * Differences(stencil).squared_norm)
    raised = duals + dual_step * differences(stencil, ahead)
    radius = 1 / (1 + size(differences(stencil, image), potential.anisotropic) / potential.edge)
    raised /= 1 + dual_step * potential.smoothing / radius
    raised /= np.maximum(1, size(raised, potential.anisotropic) / radius)
    expected = image, ahead, primal + relax * (image - primal), duals + relax * (raised - duals)

    steps, found = DualTv(stencil, potential, support), np.empty_like(primal)
    for own, given in zip(steps.duals, duals, strict=True):
        own[...] = given
    steps.update(*(each.reshape(grid.shape) for each in (primal, slope, found)), step, relax)
    for ours, plain in zip((found, slope, primal, steps.duals), expected, strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-5)
