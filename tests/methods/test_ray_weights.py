"""Ray weights, the robust data term and negative values."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import fewview as fv
from fewview.methods.framework.problem import Problem
from fewview.methods.framework.registry import all_methods
from fewview.methods.framework.running import reconstruct
from fewview.methods.parts.noise import noise_level
from fewview.phantoms import Ellipse, EllipsePhantom

GRID = fv.Grid((6, 9))
SOURCE = {"source_to_axis": 60, "source_to_detector": 90}
FAN = fv.FanBeam(angles_deg=np.arange(14) * 25.0 + 3, columns=15, pitch=1.2, **SOURCE)
PARTS = [Ellipse(0.02, (1, -2), (17, 13), 20), Ellipse(0.015, (5, 2), (5, 3))]


def small_scan(lowest=0.0):
    random, truth = np.random.default_rng(0), np.zeros(GRID.shape)
    truth[1:5, 2:8], truth[2, 3:5], truth[4, 6:8] = 0.1, 0.25, lowest
    data = fv.Projector(FAN, GRID).forward(truth) + random.normal(0, 0.03, FAN.shape)
    weights = random.uniform(0.1, 3, FAN.shape) * (random.random(FAN.shape) > 0.2)
    weights[:, 6] = 0
    return fv.Scan(np.where(weights > 0, data, 50), FAN, weights=weights)


def system(scan):
    """The matrix, data and weights in the units in which the parameters are given."""
    problem = Problem.of(scan, GRID)
    units = np.eye(54).reshape(-1, *GRID.shape)
    matrix = np.stack([problem.projector.forward(unit).ravel() for unit in units], axis=1)
    weights = scan.weights * problem.weights.max() / scan.weights.max()
    return matrix, scan.data.ravel() / problem.data_unit, weights.ravel(), problem.image_unit


def total_variation(x):
    x = cp.reshape(x, GRID.shape, order="C")
    steps = x - x[[0, *range(5)]], x - x[:, [0, *range(8)]]
    return cp.sum(cp.norm(cp.vstack([cp.vec(each, order="C") for each in steps]), axis=0))


def distance(found, expected):
    return np.linalg.norm(found.ravel() - np.ravel(expected)) / np.linalg.norm(expected)


@pytest.mark.parametrize(("robust", "nonnegative"), [(False, True), (True, True), (True, False)])
def test_tv_reaches_the_minimiser_of_a_convex_solver(robust, nonnegative):
    scan = small_scan(lowest=-0.15)
    scan.data[3, 8] += 2
    matrix, data, weights, unit = system(scan)
    x = cp.Variable(54, nonneg=nonnegative)
    # The detector is 12 voxels wide at the axis.
    loss = cp.huber(matrix @ x - data, 0.05 * 12) if robust else cp.square(matrix @ x - data)
    cp.Problem(cp.Minimize(weights @ loss / 2 + 0.4 * total_variation(x))).solve(cp.CLARABEL)
    settings = {"robust": robust, "robust_threshold": 0.05, "nonnegative": nonnegative}
    found = reconstruct(scan, "tv", grid=GRID, weight=0.4, iterations=1000, **settings).image
    assert distance(found, x.value * unit) < 2e-3
    assert (found.min() < -0.05) != nonnegative


@pytest.mark.parametrize(
    ("method", "settings"),
    [("cgls", {"iterations": 200}), ("sirt", {"iterations": 20_000})],
)
def test_the_algebraic_methods_reach_weighted_least_squares(method, settings):
    matrix, data, weights, unit = system(scan := small_scan())
    if method == "sirt":
        lengths = matrix.sum(axis=1)
        weights = weights / np.where(lengths > 1e-3 * lengths.max(), lengths, np.inf)
    x = cp.Variable(54, nonneg=method == "sirt")
    cp.Problem(cp.Minimize(weights @ cp.square(matrix @ x - data))).solve(cp.CLARABEL)
    expected = x.value * unit
    assert distance(reconstruct(scan, method, grid=GRID, **settings).image, expected) < 5e-3


def test_admm_reaches_the_least_tv_that_fits_the_rays_that_count():
    scan = small_scan()
    truth = np.random.default_rng(1).random(GRID.shape) * (np.arange(9) > 2)
    scan = scan.replace(data=fv.Projector(FAN, GRID).forward(truth) + 9 * (scan.weights == 0))
    matrix, data, weights, unit = system(scan := scan.select(slice(3)))
    x = cp.Variable(54, nonneg=True)
    fits = cp.abs(matrix @ x - data)[weights > 0] <= 1e-5
    cp.Problem(cp.Minimize(total_variation(x)), [fits]).solve(cp.CLARABEL)
    found = reconstruct(scan, "adtvm", grid=GRID, weight=0, iterations=1000).image
    assert distance(found, x.value * unit) < 1e-2


@pytest.mark.parametrize("rows", [None, 7, "cone"])
@pytest.mark.parametrize("method", ["art", "sart"])
def test_row_action_methods_find_the_image_behind_the_rays_that_count(method, rows):
    grid, geometry = (GRID, FAN) if rows is None else (fv.Grid((7, 6, 9)), FAN.replace(rows=7))
    if rows == "cone":
        geometry = fv.ConeBeam(angles_deg=FAN.angles_deg, rows=13, columns=15, pitch=1.2, **SOURCE)
    random = np.random.default_rng(2)
    truth, weights = random.random(grid.shape), random.choice([0, 0.5, 1, 2], geometry.shape)
    data = np.where(weights > 0, fv.Projector(geometry, grid).forward(truth), np.nan)
    scan = fv.Scan(data, geometry, weights=weights)
    found = reconstruct(scan, method, grid=grid, iterations=500, relaxation=1).image
    assert distance(found, truth) < 0.03


@pytest.mark.parametrize("method", all_methods())
def test_neither_a_left_out_value_nor_the_scale_of_the_weights_matters(method):
    scan, fields = small_scan(), all_methods()[method].parameters.model_fields
    settings = {"iterations": 3, "priors": [np.ones(GRID.shape)]}
    settings = {name: value for name, value in settings.items() if name in fields}
    other = scan.replace(data=np.where(scan.weights > 0, scan.data, -7), weights=4 * scan.weights)
    with warnings.catch_warnings(action="ignore"):
        images = [reconstruct(each, method, grid=GRID, **settings).image for each in (scan, other)]
    np.testing.assert_array_equal(*images)


def test_a_view_of_weight_zero_is_as_if_it_had_not_been_taken():
    scan, kept = small_scan().replace(weights=None), np.arange(14) % 4 > 0
    for method in ("fbp", "tv"):
        found = reconstruct(scan.replace(weights=3.0 * kept[:, None]), method).image
        np.testing.assert_array_equal(found, reconstruct(scan.select(kept), method).image)


def test_fbp_fills_in_a_dead_column_and_warns_of_a_wide_gap():
    geometry = fv.ParallelBeam(angles_deg=np.arange(60) * 3, columns=48)
    scan, column = fv.simulate(EllipsePhantom(PARTS), geometry), np.arange(48)
    dead = fv.Scan(scan.data * (column != 19), geometry, weights=column != 19)
    result = reconstruct(dead, "fbp")
    assert distance(result.image, reconstruct(scan, "fbp").image) < 0.03
    assert not result.report.get("warnings")
    with pytest.warns(UserWarning, match="interpolated"):
        reconstruct(scan.replace(weights=abs(column - 19) > 4), "fbp")


def test_the_noise_estimate_passes_over_left_out_rays():
    random = np.random.default_rng(0)
    weights = np.float32(random.choice([0, 0, 1, 4], (80, 200)))
    data = 5 + random.normal(0, 0.1, weights.shape) / np.sqrt(np.maximum(weights, 1e-9))
    assert noise_level(np.where(weights > 0, data, 5), weights) == pytest.approx(0.1, rel=0.05)


@pytest.fixture(scope="module")
def disc():
    geometry = fv.ParallelBeam(angles_deg=np.arange(30) * 6, columns=48)
    scan = fv.simulate(EllipsePhantom(PARTS), geometry, photons=1e5).replace(photons=None)
    truth = EllipsePhantom(PARTS).render(geometry.default_grid())
    return scan, truth, distance(reconstruct(scan).image, truth)


def test_auto_is_not_dragged_by_outliers_if_robust(disc):
    (scan, truth, clean), random = disc, np.random.default_rng(0)
    scan = scan.replace(data=scan.data - 2 * (random.random(scan.data.shape) < 0.02))
    result = reconstruct(scan, robust=True)
    assert distance(result.image, truth) < 1.5 * clean
    with warnings.catch_warnings(action="ignore"):
        assert distance(reconstruct(scan).image, truth) > 2 * clean
    np.testing.assert_array_equal(reconstruct(scan, **result.parameters).image, result.image)


def test_auto_finds_an_object_of_negative_values(disc):
    scan, truth, clean = disc
    result = reconstruct(scan.replace(data=-scan.data), nonnegative=False)
    assert distance(result.image, -truth) < 1.5 * clean
    assert not result.report.get("warnings")


def test_26_directions_treat_both_signs_alike():
    geometry = fv.ParallelBeam(angles_deg=np.arange(9) * 20, rows=4, columns=14)
    truth = np.zeros((4, 14, 14))
    truth[:3, 3:9, 4:7], truth[1:, 5:10, 8:11] = 1, -0.6
    data = fv.Projector(geometry).forward(truth)
    one, other = (
        reconstruct(fv.Scan(sign * data, geometry), "tv", nonnegative=False, weight=0.05).image
        for sign in (1, -1)
    )
    np.testing.assert_allclose(one, -other, atol=1e-4)
    assert distance(one, truth) < 0.2


def test_coarse_levels_take_the_weights():
    phantom = EllipsePhantom([Ellipse(0.02, (3, -5), (60, 48), 20), Ellipse(0.02, (9, 4), (9, 6))])
    geometry = fv.ParallelBeam(angles_deg=np.arange(20) * 9, columns=151)
    scan, truth = fv.simulate(phantom, geometry), phantom.render(geometry.default_grid())
    weights = np.ones(geometry.shape)
    weights[::2, 40:90] = weights[:, 101] = 0
    gapped = fv.Scan(np.where(weights > 0, scan.data, np.nan), geometry, weights=weights)
    errors = [
        distance(reconstruct(each, "tv", iterations=60).image, truth) for each in (scan, gapped)
    ]
    assert errors[1] < 1.5 * errors[0]
