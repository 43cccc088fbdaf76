import json

import numpy as np
import pytest

import fewview as fv
from fewview.simulation.hounsfield import looks_like_hounsfield

GEOMETRY = fv.ParallelBeam(angles_deg=np.arange(200) * 0.9, columns=96, pitch=1.0)
HEAD = fv.phantoms.shepp_logan((96, 96))
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def test_without_noise_it_is_the_projection():
    grid = fv.Grid((96, 96), 0.7)
    scan = fv.simulate(HEAD, GEOMETRY, grid)
    np.testing.assert_array_equal(scan.data, fv.Projector(GEOMETRY, grid).forward(HEAD))
    assert scan.photons is None


def test_the_default_voxel_is_a_detector_pixel_on_the_axis():
    fan = fv.FanBeam(angles_deg=[0], columns=41, pitch=1, source_to_axis=99, source_to_detector=198)
    assert fv.simulate(np.ones((10, 20)), fan).data[0, 20] == pytest.approx(5)


def test_photon_noise_has_the_variance_of_counting():
    clean = fv.simulate(0.1 * HEAD, GEOMETRY).data
    scan = fv.simulate(0.1 * HEAD, GEOMETRY, photons=1e4)
    assert scan.photons == 1e4
    assert np.std((scan.data - clean) * np.sqrt(1e4 * np.exp(-clean))) == pytest.approx(1, abs=0.02)


def test_gaussian_noise_is_relative_to_the_largest_line_integral():
    clean, noisy = (fv.simulate(HEAD, GEOMETRY, noise=level).data for level in (0, 0.01))
    assert np.std(noisy - clean) == pytest.approx(0.01 * clean.max(), rel=0.02)


def test_the_recorded_seed_repeats_the_noise():
    first = fv.simulate(HEAD, GEOMETRY, noise=0.01, seed=None)
    seed = json.loads(json.dumps(first.provenance))["simulation"]["seed"]
    same, other = (fv.simulate(HEAD, GEOMETRY, noise=0.01, seed=n) for n in (seed, seed + 1))
    assert np.array_equal(first.data, same.data)
    assert not np.array_equal(first.data, other.data)


def test_starved_rays_stay_finite_and_the_advice_cures_them():
    with pytest.warns(UserWarning, match="multiply the image by") as caught:
        scan = fv.simulate(HEAD, GEOMETRY, photons=1e5)
    assert scan.data.max() == pytest.approx(np.log(2e5))
    assert scan.provenance["warnings"] == [str(caught[0].message)]
    factor = float(str(caught[0].message).split("image by ")[1].split()[0])
    assert "warnings" not in fv.simulate(factor * HEAD, GEOMETRY, photons=1e5).provenance


def test_hounsfield_units_are_converted():
    attenuation = 0.05 * HEAD
    units = fv.phantoms.to_hounsfield(attenuation)
    units[:2] = -3024
    expected = fv.simulate(attenuation, GEOMETRY).data
    np.testing.assert_allclose(fv.simulate(units, GEOMETRY, hounsfield=True).data, expected, 1e-4)
    with pytest.warns(UserWarning, match="HU"):
        np.testing.assert_allclose(fv.simulate(units, GEOMETRY).data, expected, 1e-4)
    assert fv.phantoms.to_hounsfield([0, 0.03], water=0.03).tolist() == [-1000, 0]


def test_large_signed_values_are_not_taken_for_hounsfield_units():
    assert not looks_like_hounsfield(np.random.default_rng(0).normal(0, 1000, (200, 200)))


@pytest.mark.parametrize(
    ("truth", "options", "message"),
    [
        (HEAD, {"photons": 0}, "photons"),
        (HEAD, {"noise": -1}, "noise"),
        (HEAD, {"seed": 0.5}, "seed"),
        (fv.phantoms.ellipses("abdomen", fv.Grid((9, 9))), {"hounsfield": True}, "for images"),
        (HEAD, {"grid": fv.Grid((9, 9))}, "shape"),
        (-9 * HEAD, {"photons": 1e5}, "never negative"),
        (np.ones((4, 4, 4)), {}, "give the geometry rows"),
        (np.full((4, 4), np.nan), {}, "NaN"),
    ],
)
def test_bad_input_is_named(truth, options, message):
    with pytest.raises(fv.FewviewError, match=message):
        fv.simulate(truth, GEOMETRY, **options)
