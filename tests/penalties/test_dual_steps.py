import numpy as np
import pytest

import fewview as fv
from fewview.penalties.dual_steps import DualSteps
from fewview.penalties.proximal import Shape
from fewview.penalties.stencil import make_stencil, squared_norm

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
@pytest.mark.parametrize("shape", [Shape(), Shape(0.3, 0.5), Shape(0.1, 0.7, anisotropic=True)])
@pytest.mark.parametrize(("grid", "directions"), [(FLAT, 2), (FLAT, 8), (SOLID, 3)])
def test_matches_the_plain_step(grid, directions, shape, threads, monkeypatch):
    monkeypatch.setenv("FEWVIEW_THREADS", threads)
    rng, stencil, step, relax = np.random.default_rng(0), make_stencil(grid, directions), 0.1, 1.6
    anchor, slope = rng.standard_normal((2, *stencil.shape), np.float32)
    support = np.float32(rng.random(grid.shape[-2:]) < 0.9)
    duals = differences(stencil, rng.standard_normal(stencil.shape))

    image = np.maximum(anchor - step * (slope + divergence(stencil, duals)), 0) * support
    ahead, dual_step = 2 * image - anchor, 0.5 / (step * squared_norm(stencil))
    raised = duals + dual_step * differences(stencil, ahead)
    radius = 1 / (1 + size(differences(stencil, image), shape.anisotropic) / shape.edge)
    raised /= 1 + dual_step * shape.smoothing / radius
    raised /= np.maximum(1, size(raised, shape.anisotropic) / radius)
    expected = image, ahead, anchor + relax * (image - anchor), duals + relax * (raised - duals)

    steps, found = DualSteps(stencil, shape, support), np.empty_like(anchor)
    for own, given in zip(steps.duals, duals, strict=True):
        own[...] = given
    steps.update(*(each.reshape(grid.shape) for each in (anchor, slope, found)), step, relax)
    for ours, plain in zip((found, slope, anchor, steps.duals), expected, strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-5)
