import numpy as np
import pytest

import fewview as fv
from fewview.phantoms import Ellipse, EllipsePhantom
from fewview.projectors.redundancy import angular_spans, ray_weights

FAN = {"source_to_axis": 100, "source_to_detector": 160}
GRID = fv.Grid((90, 111), 0.5)
BODY = EllipsePhantom([Ellipse(0.02, (2, -1), (22, 17), 25), Ellipse(0.01, (9, 4), (5, 3), -40)])


def circle(views, arc=360):
    return np.arange(views) * arc / views


@pytest.mark.parametrize("views", [1, 3, 8, 15, 360])
@pytest.mark.parametrize("arc", [60, 220, 360])
@pytest.mark.parametrize("magnification", [None, 1.2, 15])
def test_a_disc_has_its_value_at_any_number_of_views(views, arc, magnification):
    detector = {"angles_deg": circle(views, arc), "columns": 128}
    if magnification is None:
        geometry = fv.ParallelBeam(pitch=0.5, **detector)
    else:
        distances = {"source_to_axis": 120, "source_to_detector": 120 * magnification}
        geometry = fv.FanBeam(pitch=0.5 * magnification, **detector, **distances)
    scan = fv.simulate(EllipsePhantom([Ellipse(0.03, (0, 0), (20, 20), 0)]), geometry)
    assert fv.reconstruct(scan, "fbp").image[56:72, 56:72].mean() == pytest.approx(0.03, rel=0.01)


UNEVEN = np.concatenate([circle(240, 60), 60 + circle(150, 120)])
COMPLETE = {
    "parallel": fv.ParallelBeam(
        angles_deg=circle(180, 180), columns=140, pitch=0.45, axis_column=66
    ),
    "uneven": fv.ParallelBeam(angles_deg=UNEVEN[::-1], columns=140, pitch=0.45),
    "fan": fv.FanBeam(angles_deg=np.arange(361), columns=140, pitch=0.7, **FAN),
    "short": fv.FanBeam(angles_deg=300 + circle(220, 220), columns=140, pitch=0.7, **FAN),
    "tilted": fv.FanBeam(angles_deg=circle(360), columns=150, pitch=0.7, tilt_deg=15, **FAN),
    "half fan": fv.FanBeam(angles_deg=circle(360), columns=90, pitch=0.7, axis_column=15.3, **FAN),
    "half parallel": fv.ParallelBeam(
        angles_deg=circle(360), columns=90, pitch=0.45, axis_column=70
    ),
}


@pytest.mark.parametrize("name", COMPLETE)
def test_a_complete_scan_gives_the_object(name):
    image = fv.reconstruct(fv.simulate(BODY, COMPLETE[name]), "fbp", grid=GRID).image
    truth = BODY.render(GRID, oversample=4)
    assert fv.metrics.compare(image, truth)["relative_error"] < 0.05
    assert np.median(np.abs(image - truth)[truth > 0]) < 0.005 * 0.02


def test_fdk_gives_an_off_centre_ellipsoid():
    geometry = fv.ConeBeam(
        angles_deg=circle(120),
        rows=60,
        columns=90,
        pitch=(0.9, 1.1),
        centre_row=26.5,
        source_to_axis=200,
        source_to_detector=320,
    )
    grid = fv.Grid((40, 70, 81), (0.6, 0.7, 0.7), offset=(2, 0, 1))
    phantom = EllipsePhantom([Ellipse(0.02, (2, -1, 3), (22, 17, 8), 25)])
    image = fv.reconstruct(fv.simulate(phantom, geometry), "fbp", grid=grid).image
    truth = phantom.render(grid, oversample=3)
    assert fv.metrics.compare(image, truth)["relative_error"] < 0.08
    assert np.median(image[truth > 0.0199]) == pytest.approx(0.02, rel=0.01)


def test_a_stack_is_its_slices(rng):
    geometry = fv.FanBeam(angles_deg=circle(9), columns=40, rows=3, **FAN)
    data = rng.random(geometry.shape)
    stack = fv.reconstruct(fv.Scan(data, geometry), "fbp").image
    single = fv.reconstruct(fv.Scan(data[:, 2], geometry.replace(rows=None)), "fbp").image
    np.testing.assert_allclose(stack[2], single, atol=1e-5)


def test_windows_cut_noise_in_their_order(rng):
    geometry = fv.ParallelBeam(angles_deg=circle(30, 180), columns=64)
    scan = fv.Scan(rng.standard_normal(geometry.shape), geometry)
    names = ["ramp", "shepp-logan", "cosine", "hamming", "hann"]
    noise = [fv.reconstruct(scan, "fbp", filter=name).image.std() for name in names]
    noise.append(fv.reconstruct(scan, "fbp", filter="hann", cutoff=0.5).image.std())
    assert np.all(np.diff(noise) < 0)


@pytest.mark.parametrize("views", [2, 3, 8, 15])
def test_a_sparse_circle_is_not_a_short_scan(views):
    weights = ray_weights(fv.FanBeam(angles_deg=circle(views), columns=50, **FAN))
    np.testing.assert_allclose(weights, np.pi / views)


def test_a_sparse_short_scan_keeps_its_end_views():
    weights = ray_weights(fv.FanBeam(angles_deg=np.linspace(0, 210, 10), columns=50, **FAN))
    per_view = weights.mean(axis=1)
    assert per_view[[0, -1]].min() > 0.3 * per_view.max()


def test_a_repeated_angle_shares_its_span():
    spans, arc = angular_spans(np.array([0, 90, 180, 270, 360.0]), 360)
    assert arc is None
    np.testing.assert_allclose(spans, [45, 90, 90, 90, 45])
