import numpy as np
import pytest
from scipy import ndimage

import fewview as fv

GRID = fv.Grid((72, 88), 0.5)
FAN = fv.FanBeam(
    angles_deg=np.arange(15) * 24,
    columns=110,
    pitch=0.75,
    source_to_axis=200,
    source_to_detector=300,
)


def abdomen(grid=GRID, lesion=0.1, field=GRID):
    return fv.phantoms.ellipses("abdomen", field, lesion=lesion).scaled(0.85).render(grid, 3)


TRUTH = abdomen()
SCAN = fv.simulate(TRUTH, FAN, GRID, noise=0.002)


def run(priors, method="pisptv", **arguments):
    return fv.reconstruct(SCAN, method, grid=GRID, priors=priors, **arguments)


def error(image, truth=TRUTH):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("method", ["pisptv", "piccs"])
def test_a_prior_lowers_the_error_and_a_grown_lesion_has_its_new_size(method):
    earlier = abdomen(lesion=0.05)
    image = run([earlier], method).image
    assert error(image) < 0.6 * error(run([]).image)
    grown = earlier - TRUTH > 0.14
    assert 0.43 < image[grown].mean() < 0.51  # it is 0.45, and 0.6 in the prior


@pytest.mark.parametrize("method", ["pisptv", "piccs"])
def test_the_nearer_prior_counts_more(method):
    priors = [TRUTH[::-1], abdomen(lesion=0.08)]
    shares = run(priors, method, register_priors=False, iterations=15).report["prior_shares"]
    assert shares[1] > 0.99
    assert sum(shares) == pytest.approx(1)


@pytest.mark.parametrize(("angle", "shift"), [(0, (1.5, -3.2)), (4, (0, 0)), (-163, (2, 3))])
def test_a_moved_prior_is_registered(angle, shift):
    moved = ndimage.shift(ndimage.rotate(abdomen(lesion=0.08), angle, reshape=False), shift)
    kept = moved.copy()
    result = run([moved], iterations=2)
    [motion] = result.report["prior_motions"]
    assert motion["turn_deg"] == pytest.approx(abs(angle), abs=0.15)
    assert motion["shift"] == pytest.approx(0.5 * np.hypot(*shift), abs=0.05)
    assert error(result.parameters["priors"][0]) < 0.05
    np.testing.assert_array_equal(moved, kept)
    np.testing.assert_array_equal(run(**result.parameters).image, result.image)


def test_a_prior_that_is_in_place_is_not_blurred():
    earlier = abdomen(lesion=0.05)
    np.testing.assert_array_equal(run([earlier], iterations=1).parameters["priors"][0], earlier)


@pytest.mark.parametrize("beam", [fv.ConeBeam, fv.FanBeam])
def test_a_volume_is_registered_in_all_six_ways(beam):
    values = {name: value for name, value in FAN.to_dict().items() if name != "beam"}
    geometry = beam(**values | {"rows": 28, "columns": 50, "pitch": 1.5, "axis_column": None})
    grid = fv.Grid((28, 36, 44), 1.0)
    truth = ndimage.gaussian_filter(abdomen(grid, field=grid), 0.7)
    moved = ndimage.rotate(ndimage.rotate(truth, 12, (1, 2), False), 4, (0, 2), False)
    moved = ndimage.shift(moved, (1, -1.5, 2))
    scan = fv.simulate(truth, geometry, grid)
    result = fv.reconstruct(scan, "piccs", grid=grid, priors=[moved], iterations=1)
    assert error(result.parameters["priors"][0], truth) < 0.1 * error(moved, truth)


def test_a_prior_may_lie_on_another_grid():
    other = fv.Grid((150, 170), 0.3, offset=(2, -1))
    saved = fv.Result(image=abdomen(other), grid=other, geometry=FAN, method="fbp")
    same_field = abdomen(fv.Grid((144, 176), 0.25))
    result = run([saved, (saved.image, other), same_field], iterations=1, register_priors=False)
    assert [error(prior) < 0.03 for prior in result.parameters["priors"]] == [True] * 3


def test_a_prior_in_other_units_is_reported():
    assert "warnings" not in run([TRUTH], iterations=1).report
    with pytest.warns(UserWarning, match="HU"):
        run([TRUTH * 2000 - 1000], iterations=1)


@pytest.mark.parametrize(
    "priors", [["a.tif"], [np.ones(5)], [TRUTH[None]], [TRUTH * np.nan], [(TRUTH, fv.Grid((3, 3)))]]
)
def test_what_is_no_prior_is_refused(priors):
    with pytest.raises(fv.FewviewError, match="priors"):
        run(priors)
