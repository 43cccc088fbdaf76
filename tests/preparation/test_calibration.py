import json
import threading

import numpy as np
import pytest

import fewview as fv
from fewview.compute.threads import Cancelled, cancellable
from fewview.prepare import bin_pixels, calibrate


@pytest.fixture(scope="module")
def measure(beam, body):
    """A noisy scan in a faulty geometry, labelled with the nominal one; and the true geometry.

    Each detector pixel averages four exact line integrals, as a real one has a width.
    """

    def make(kind, views, span=360, columns=128, offset=0.0, jitter=0.0, **faults):
        nominal = beam(kind, views, span, 4 * columns, **({"rows": 32} if kind == "cone" else {}))
        errors = np.random.default_rng(1).normal(0, jitter, views)
        true = nominal.replace(
            angles_deg=nominal.angles_deg + errors - errors.mean(),
            axis_column=nominal.axis_column + 4 * offset,
            **faults,
        )
        scan = fv.simulate(body(), true, photons=25_000)
        return bin_pixels(scan.replace(geometry=nominal), 4), bin_pixels(scan, 4).geometry

    return make


def test_axis_and_tilt_of_a_cone_beam(measure, body):
    scan, true = measure("cone", 45, offset=6.3, tilt_deg=1.5)
    fractions = []
    found = calibrate(
        scan, ["axis_column", "tilt_deg"], progress=lambda done, stage: fractions.append(done)
    )
    assert found.scan.geometry.axis_column == pytest.approx(true.axis_column, abs=0.1)
    assert found.scan.geometry.tilt_deg == pytest.approx(1.5, abs=0.1)
    assert found.scan.data is scan.data
    assert found.residual_after < 0.2 * found.residual_before
    truth = body().render(found.grid, 2)
    assert np.abs(found.after - truth).mean() < 0.4 * np.abs(found.before - truth).mean()
    assert fractions == sorted(fractions)
    assert (
        "tilt_deg 0 → 1."
        in json.loads(json.dumps(found.scan.provenance))["preparation"][-1]["summary"]
    )


@pytest.mark.parametrize(("kind", "span"), [("fan", 360), ("parallel", 180)])
def test_jitter_is_cut_fivefold_while_the_axis_is_off(measure, kind, span):
    scan, true = measure(kind, 60, span, columns=192, offset=-2.4, jitter=0.5)
    found = calibrate(scan, ["axis_column", "angles_deg"]).scan.geometry
    before, after = (np.std(g.angles_deg - true.angles_deg) for g in (scan.geometry, found))
    assert after < before / 5
    assert found.axis_column == pytest.approx(true.axis_column, abs=0.1)


@pytest.mark.parametrize(("name", "source"), [("source_to_detector", 200), ("source_to_axis", 230)])
def test_one_distance(measure, name, source):
    scan, _ = measure("fan", 60, source_to_axis=source, source_to_detector=430)
    found = calibrate(scan, name).scan.geometry
    assert (found.source_to_axis, found.source_to_detector) == pytest.approx((source, 430), abs=3)


def test_both_distances_against_a_reference(measure, body):
    scan, _ = measure("fan", 30, source_to_axis=192, source_to_detector=410)
    grid = fv.Grid((200, 240), 0.5)
    both = ["source_to_axis", "source_to_detector"]
    found = calibrate(scan, both, reference=body().render(grid, 2), grid=grid).scan.geometry
    assert (found.source_to_axis, found.source_to_detector) == pytest.approx((192, 410), rel=0.01)
    assert found.magnification == pytest.approx(410 / 192, rel=0.001)


def test_a_right_geometry_stays_right(measure):
    scan, true = measure("fan", 40)
    found = calibrate(scan, ["axis_column", "tilt_deg"]).scan.geometry
    assert found.axis_column == pytest.approx(true.axis_column, abs=0.05)
    assert abs(found.tilt_deg) < 0.1


def test_it_can_be_cancelled(measure):
    stop = threading.Event()
    with cancellable(stop), pytest.raises(Cancelled):
        calibrate(measure("fan", 20)[0], progress=lambda done, _: done > 0.1 and stop.set())


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("parallel", {"fit": "tilt_deg"}, "For a parallel beam"),
        ("fan", {"fit": []}, "fit must be"),
        ("fan", {"fit": ["source_to_axis", "source_to_detector"]}, "common scale"),
        ("fan", {"fit": None}, "fit must be"),
        ("fan", {"reference": np.ones((5, 5))}, "shape"),
    ],
)
def test_bad_input_is_named(measure, kind, options, message):
    with pytest.raises(fv.FewviewError, match=message):
        calibrate(measure(kind, 6)[0], **options)


@pytest.mark.parametrize("other_units", [fv.phantoms.to_hounsfield, lambda image: image / 10])
def test_a_reference_in_other_units_is_refused(measure, body, other_units):
    scan, _ = measure("fan", 6, columns=32)
    reference = other_units(body().render(scan.geometry.default_grid()))
    with pytest.raises(fv.FewviewError, match="not HU"):
        calibrate(scan, "source_to_detector", reference=reference)


def test_an_axis_beyond_the_detector_is_brought_back(measure):
    scan, true = measure("fan", 12, columns=32, offset=1.5)
    found = calibrate(scan.with_geometry(axis_column=300))
    assert found.scan.geometry.axis_column == pytest.approx(true.axis_column, abs=0.1)
    assert found.residual_before == pytest.approx(1)


def test_a_fit_that_finds_nothing_leaves_the_axis_unknown(measure, monkeypatch):
    monkeypatch.setattr("fewview.preparation.calibration._misfit", lambda *_: 0.1)
    scan = measure("fan", 6, columns=32)[0].replace(provenance={"axis_known": False})
    found = calibrate(scan).scan
    assert (found.geometry, found.provenance["axis_known"]) == (scan.geometry, False)
