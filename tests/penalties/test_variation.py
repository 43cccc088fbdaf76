import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fewview as fv
from fewview.penalties.bilateral import bilateral_filter
from fewview.penalties.differences import Differences
from fewview.penalties.directional import DirectionalDifferences
from fewview.penalties.stencil import make_stencil
from fewview.penalties.variation import Variation, adaptive_exponent, edge_size, edge_weights

GRIDS = {2: fv.Grid((5, 37), (1.25, 0.8)), 3: fv.Grid((3, 4, 19), (2.0, 1.25, 0.8))}


def noise(shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)


def backward(image, axis):
    return np.diff(image, axis=axis, prepend=image.take([0], axis))


def penalties(grid, directions):
    stencil, frozen = make_stencil(grid, directions), noise(grid.shape, 1)
    plain, turned = Differences(stencil), DirectionalDifferences(grid, 30, 27)
    weights = edge_weights(plain.sizes(frozen), 0.8)
    exponents = adaptive_exponent(stencil, frozen, 0.5, 1.0, 0.2)
    return {
        "tv": Variation(plain, 0.1),
        "huber": Variation(plain, 0.0, smoothing=0.4),
        "eptv": Variation(plain, 0.1, weights=weights),
        "awtv": Variation(Differences(stencil, frozen, 0.6), 0.1),
        "tpv": Variation(plain, 0.1, exponent=0.5, unit=3.0),
        "atpv": Variation(plain, 0.1, exponent=exponents, unit=0.7),
        "huber atpv": Variation(plain, 0.0, smoothing=0.4, exponent=exponents, weights=weights),
        "mdatv": Variation(turned, 0.3),
        "huber mdatv": Variation(turned, 0.0, smoothing=1.5),
    }


@pytest.mark.parametrize("directions", [2, 4, 8, 3, 6, 26])
def test_every_gradient_matches_finite_differences(directions):
    grid = GRIDS[2 if directions in (2, 4, 8) else 3]
    image, step = noise(grid.shape), 4e-3
    for name, penalty in penalties(grid, directions).items():
        expected = np.empty(grid.shape)
        for index in np.ndindex(grid.shape):
            nudge = np.zeros_like(image)
            nudge[index] = step
            rise = penalty.value(image + nudge) - penalty.value(image - nudge)
            expected[index] = rise / (2 * step)
        found = penalty.gradient(image, np.empty_like(image))
        np.testing.assert_allclose(found, expected, atol=3e-3 * abs(expected).max(), err_msg=name)


@given(st.integers(0, 1000), st.sampled_from([2, 8, 3, 26]))
def test_lipschitz_bounds_the_change_of_the_gradient(seed, directions):
    grid = GRIDS[2 if directions in (2, 8) else 3]
    signs = np.indices(grid.shape)[seed % grid.ndim :].sum(axis=0) % 2
    image = (0.01 * (signs + 0.1 * noise(grid.shape, seed))).astype(np.float32)
    for penalty in penalties(grid, directions).values():
        slope = penalty.gradient(image, np.empty_like(image))
        assert np.linalg.norm(slope) <= penalty.lipschitz() * np.linalg.norm(image - image.mean())


@pytest.mark.parametrize("angle", [0, 30, 90, 125])
def test_anisotropy_weighs_the_stripes_that_a_view_sees(angle):
    grid = fv.Grid((48, 56))
    y, x = -grid.coordinates(0)[:, None], grid.coordinates(1)
    projector = fv.Projector(fv.ParallelBeam(angles_deg=[angle], columns=24), grid)
    stripes = [
        np.sin((x * np.cos(turn) + y * np.sin(turn)) / 3).astype(np.float32)
        for turn in np.deg2rad([angle, angle + 90])
    ]
    seen, unseen = sorted(stripes, key=lambda image: -projector.forward(image).std())
    penalty = Variation(DirectionalDifferences(grid, 1000, angle), 0.0)
    assert penalty.value(seen) > 5 * penalty.value(unseen)


def test_atv_is_the_printed_formula():
    image = noise((6, 21))
    expected = np.sqrt(1000 * backward(image, 0) ** 2 + backward(image, 1) ** 2)
    found = DirectionalDifferences(fv.Grid(image.shape), 1000, 90).sizes(
        image, 0.0, np.empty_like(image)
    )
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_awtv_is_the_printed_formula():
    image, frozen = noise((6, 21)), noise((6, 21), 1)
    squares = sum(
        np.exp(-((backward(frozen, axis) / 0.4) ** 2)) * backward(image, axis) ** 2
        for axis in (0, 1)
    )
    differences = Differences(make_stencil(fv.Grid(image.shape), 2), frozen, 0.4)
    np.testing.assert_allclose(
        differences.sizes(image, 0.0, np.empty_like(image)) ** 2, squares, atol=2e-5
    )


@pytest.mark.parametrize("shape", [(6, 35), (3, 4, 5)])
def test_the_bilateral_filter_is_the_weighted_mean(shape):
    image, expected = noise(shape), np.empty(shape)
    voxels = np.array(list(itertools.product(*map(range, shape))))
    for voxel in voxels:
        distances, gaps = np.linalg.norm(voxels - voxel, axis=1), image.ravel() - image[*voxel]
        weights = np.exp(-(distances**2) / 2 - gaps**2 / (2 * 0.3**2)) * (distances <= 2.5)
        expected[*voxel] = np.average(image.ravel(), weights=weights)
    np.testing.assert_allclose(bilateral_filter(image, 1.0, 0.3), expected, atol=2e-5)


def test_the_edge_size_is_a_percentile_with_a_floor():
    ramp = np.broadcast_to(np.linspace(0, 1, 315, dtype=np.float32), (400, 315)).copy()
    assert edge_size(ramp, 90, 0.1) == pytest.approx(0.9, abs=0.01)
    assert edge_size(np.zeros((9, 9), np.float32), 90, 0.1) == 0.1
