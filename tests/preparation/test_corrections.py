import numpy as np
import pytest

import fewview as fv
from fewview import prepare
from fewview.phantoms import Ellipse, EllipsePhantom


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("kind", ["fan", "cone"])
def test_outliers_are_repaired_and_counted(beam, body, kind):
    clean = fv.simulate(body(), beam(kind, 20), photons=1e5)
    data = clean.data.copy()
    data[..., 70] += 2
    data[(3, slice(20, 22))[: data.ndim - 1]][..., 50:52] = -1
    repaired = prepare.repair_pixels(clean.replace(data=data))
    assert np.abs(repaired.data - clean.data).max() < 0.4
    spoilt = np.count_nonzero(data != clean.data)
    assert spoilt <= repaired.provenance["preparation"][-1]["repaired"] <= 1.02 * spoilt


@pytest.mark.parametrize("kind", ["fan", "cone"])
@pytest.mark.parametrize("photons", [None, 2000])
def test_edges_and_noise_are_no_outliers(beam, body, kind, photons):
    scan = fv.simulate(body(name="shepp-logan"), beam(kind, 20, columns=384), photons=photons)
    assert np.mean(prepare.repair_pixels(scan).data != scan.data) < 0.001


def test_rings_fade_from_the_image(beam, body):
    clean = fv.simulate(body(), beam("parallel", 180, columns=256), photons=1e5)
    stripes = np.random.default_rng(0).normal(0, 0.02, 256)
    stripes[150:153] += 0.2
    striped = clean.replace(data=clean.data + stripes)
    truth, before, after = (
        fv.reconstruct(scan, "fbp").image
        for scan in (clean, striped, prepare.remove_rings(striped))
    )
    assert rms(after - truth) < 0.35 * rms(before - truth)


@pytest.mark.parametrize("views", [15, 180])
def test_a_centred_disc_is_no_ring(beam, views):
    disc = EllipsePhantom([Ellipse(0.02, (0, 0), (40, 40))])
    scan = fv.simulate(disc, beam("parallel", views, columns=256), photons=1e5)
    assert np.abs(prepare.remove_rings(scan).data - scan.data).max() < 0.01


def test_air_is_found_with_one_side_covered(beam, body):
    clean = fv.simulate(body(), beam("cone", 20, axis_column=25), photons=1e4)
    found = prepare.subtract_air(clean.replace(data=clean.data + 0.39))
    np.testing.assert_allclose(found.data, clean.data, atol=0.003)


@pytest.mark.parametrize("kind", ["fan", "cone"])
def test_a_drifting_beam_is_followed(beam, body, kind):
    clean = fv.simulate(body(), beam(kind, 20), photons=1e6)
    drifting = clean.replace(data=(clean.data.T + np.linspace(0, 0.3, 20)).T)
    found = prepare.subtract_air(drifting, per_view=True)
    np.testing.assert_allclose(found.data, clean.data, atol=0.003)


@pytest.mark.parametrize("scale", [1, 1000])
def test_linearisation_flattens_a_disc_scanned_with_two_energies(beam, scale):
    geometry = beam("parallel", 120, 180)
    path = EllipsePhantom([Ellipse(1, (0, 0), (50, 50))]).project(geometry)
    scan = fv.Scan(-scale * np.log((np.exp(-0.035 * path) + np.exp(-0.015 * path)) / 2), geometry)

    def cupping(scan):
        profile = fv.reconstruct(scan, "fbp").image[64]
        return abs(profile[62:66].mean() / profile[20:24].mean() - 1)

    assert cupping(scan) > 0.08
    assert cupping(prepare.correct_beam_hardening(scan, 0.28)) < 0.02


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda scan: prepare.repair_pixels(scan.data), "A Scan is needed"),
        (lambda scan: prepare.repair_pixels(scan, 0), "threshold"),
        (lambda scan: prepare.remove_rings(scan, 100), "cannot be told"),
        (lambda scan: prepare.subtract_air(scan, 0.1, per_view=True), "either"),
        (lambda scan: prepare.correct_beam_hardening(scan, -1), "strength"),
    ],
)
def test_bad_input_is_named(beam, body, step, message):
    with pytest.raises(fv.FewviewError, match=message):
        step(fv.simulate(body(), beam("fan", 5)))
