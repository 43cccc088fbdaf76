import dask.array as da
import numpy as np
import pytest

import fewview as fv
from fewview.model.weights import compact, filled_in

GEOMETRY = fv.ParallelBeam(angles_deg=[0, 20, 70, 100, 160], rows=4, columns=7)
DATA = np.random.default_rng(0).random(GEOMETRY.shape, np.float32)
SHAPES = [(7,), (4, 1), (5, 1, 1), (4, 7), (5, 4, 7)]


def weighted(shape, lazy=False):
    random = np.random.default_rng(1)
    weights = random.uniform(0.5, 2, shape).astype(np.float32)
    weights.flat[1::3] = 0
    data = np.where(weights > 0, DATA, np.nan)
    if lazy:
        data = da.from_array(data, (2, 3, 7))
    given = da.from_array(weights, 3) if lazy else weights
    return fv.Scan(data, GEOMETRY, weights=given), np.broadcast_to(weights, DATA.shape)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_weights_follow_the_rays_and_stay_small(shape, lazy):
    scan, weights = weighted(shape, lazy)
    part = fv.prepare.crop(scan.select([3, 0, 1]).select_rows(1, 4), columns=(2, 6)).load()
    np.testing.assert_array_equal(part.weights, weights[[3, 0, 1], 1:4, 2:6])
    assert compact(part.weights).size <= np.prod(shape)
    assert part.replace(weights=None).weights is None


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_binning_takes_the_weighted_mean(shape, lazy):
    scan, weights = weighted(shape, lazy)
    binned = fv.prepare.bin_pixels(scan, (2, 3)).load()
    sums, means = (
        a[..., :6].reshape(5, 2, 2, 2, 3).mean((2, 4)) for a in (DATA * weights, weights)
    )
    np.testing.assert_allclose(binned.weights, means, rtol=1e-5)
    np.testing.assert_allclose(binned.data * means, sums, rtol=1e-5)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_padding_does_not_spread_a_left_out_value(shape, lazy):
    scan, weights = weighted(shape, lazy)
    other = scan.replace(data=np.where(weights > 0, DATA, 99))
    padded, expected = (fv.prepare.pad(each, 0.3).load() for each in (scan, other))
    np.testing.assert_array_equal(padded.weights[..., 2:-2], weights)
    np.testing.assert_allclose(padded.data * padded.weights, expected.data * padded.weights)


def test_a_plane_is_filled_in_exactly():
    view, row, column = np.indices((5, 6, 9), np.float32)
    plane, weights = 3 * view - 2 * row + column, np.ones((5, 6, 9), np.float32)
    weights[2] = weights[:, 3] = weights[..., 2:5] = weights[0, 1, 7] = 0
    found = filled_in(np.where(weights > 0, plane, np.float32(1e30)), weights)
    np.testing.assert_allclose(found, plane, atol=1e-5)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(5), r"shape \(5,\) do not broadcast.*\(5, 1, 1\)"),
        (-np.ones(7), "negative"),
        (np.full(7, np.nan), "NaN"),
        ("all", "real numbers"),
        (np.zeros(7), "Every ray has a weight of 0"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(fv.FewviewError, match=message):
        fv.reconstruct(fv.Scan(DATA, GEOMETRY, weights=weights), "fbp")


def test_a_ray_that_counts_must_be_finite():
    with pytest.raises(fv.FewviewError, match="NaN"):
        fv.Scan(np.full(DATA.shape, np.nan), GEOMETRY, weights=np.arange(7))
