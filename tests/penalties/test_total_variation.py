import numpy as np
import pytest

import fewview as fv
from fewview.penalties.differences import Differences
from fewview.penalties.stencil import make_stencil

FLAT, SOLID = fv.Grid((7, 53), (1.2, 0.8)), fv.Grid((4, 5, 37), (2, 1, 1))
STENCILS = [(FLAT, 2), (FLAT, 4), (FLAT, 8), (SOLID, 3), (SOLID, 6), (SOLID, 26)]
STENCILS += [(fv.Grid((1, 1)), 8), (fv.Grid((3, 16)), 8), (fv.Grid((2, 2, 32)), 26)]


def laplacian(stencil, image, weights):
    differences = Differences(stencil)
    conductance = weights / differences.sizes(image, 0.05)
    return differences.laplacian(image, conductance, np.empty_like(image))


def plain_sizes(image, stencil, epsilon):
    volume = image.reshape(stencil.shape).astype(float)
    bordered = np.pad(volume, 1, constant_values=np.nan)
    total = np.full(volume.shape, epsilon**2)
    for offset, scale in zip(stencil.offsets, stencil.scales, strict=True):
        neighbour = np.roll(bordered, -offset, axis=(0, 1, 2))[1:-1, 1:-1, 1:-1]
        total += np.nan_to_num(scale * (volume - neighbour)) ** 2
    return np.sqrt(total).reshape(image.shape)


@pytest.mark.parametrize(("grid", "directions"), STENCILS)
def test_sizes_match_the_definition(grid, directions):
    stencil = make_stencil(grid, directions)
    image = np.random.default_rng(0).random(grid.shape, np.float32)
    assert len(stencil.offsets) == directions
    expected = plain_sizes(image, stencil, 0.1)
    np.testing.assert_allclose(Differences(stencil).sizes(image, 0.1), expected, rtol=1e-5)


@pytest.mark.parametrize(("grid", "directions"), STENCILS)
def test_gradient_matches_finite_differences(grid, directions):
    rng, stencil = np.random.default_rng(1), make_stencil(grid, directions)
    image, weights = rng.random((2, *grid.shape), np.float32)
    slope = laplacian(stencil, image, weights)
    for nudge in 1e-6 * rng.standard_normal((5, *grid.shape)):
        above, below = (
            np.sum(weights * plain_sizes(image + n, stencil, 0.05)) for n in (nudge, -nudge)
        )
        assert np.vdot(slope, nudge) == pytest.approx((above - below) / 2, rel=1e-3, abs=1e-10)


@pytest.mark.parametrize(("grid", "directions"), STENCILS[:6])
def test_a_unit_slope_has_size_one(grid, directions):
    cubes = fv.Grid(grid.shape)
    ramp = 0.6 * np.indices(grid.shape)[-1] + 0.8 * np.indices(grid.shape)[0]
    sizes = Differences(make_stencil(cubes, directions)).sizes(ramp.astype(np.float32))
    assert sizes[(2,) * grid.ndim] == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("directions", [6, 26])
def test_the_fused_gradient_is_that_of_two_whole_passes(directions, monkeypatch):
    monkeypatch.setenv("FEWVIEW_THREADS", "3")
    stencil = make_stencil(fv.Grid((23, 40, 50)), directions)
    image, room, found = np.random.default_rng(2).random((3, *stencil.shape), np.float32)
    Differences(stencil).tv_gradient(image, 0.05, room, found)
    expected = laplacian(stencil, image, 1)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_directions_of_the_other_dimension_are_refused():
    with pytest.raises(ValueError, match="directions must be 2, 4 or 8 for a 2D grid, not 26"):
        make_stencil(FLAT, 26)
