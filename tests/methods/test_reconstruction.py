import threading

import numpy as np
import pytest

import fewview as fv
from fewview.compute.threads import Cancelled, cancellable

TRUTH = fv.phantoms.shepp_logan((48, 48))
SCAN = fv.simulate(TRUTH, fv.ParallelBeam(angles_deg=np.arange(20) * 9, columns=48))


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("tvv", {}, "no method 'tvv'; choose one of auto"),
        ("tv", {"wieght": 1}, "no parameter wieght; did you mean weight"),
        ("tv", {"weight": -1}, "weight should be greater than or equal to 0, not -1"),
        ("tv", {"weight": float("nan")}, "weight should be a finite number"),
        ("tv", {"iterations": 2.5}, "iterations should be a valid integer"),
        ("tv", {"directions": 5}, "directions should be 2, 4, 8"),
        ("tv", {"directions": 26}, "directions must be 2, 4 or 8 for a 2D grid"),
        ("tv", {"preset": "paper"}, "no preset 'paper'"),
        ("fbp", {"filter": "sharp"}, "filter should be 'ramp'"),
        ("sirt", {"start": np.ones((3, 3))}, r"start has shape \(3, 3\)"),
        ("sirt", {"grid": (48, 48)}, "grid must be a Grid"),
        ("sirt", {"grid": fv.Grid((10**6, 10**6))}, "20 TB of memory"),
    ],
)
def test_a_wrong_request_is_named(method, arguments, message):
    with pytest.raises(ValueError, match=message):
        fv.reconstruct(SCAN, method, **arguments)


@pytest.mark.parametrize("method", ["fbp", "sirt", "tv", "auto"])
def test_inputs_are_not_changed(method):
    data, start = SCAN.data.copy(), np.ones_like(TRUTH)
    fv.reconstruct(SCAN, method, start=start)
    np.testing.assert_array_equal(SCAN.data, data)
    assert (start == 1).all()


def test_the_history_follows_the_error():
    result = fv.reconstruct(SCAN, "sirt", iterations=np.int64(30), truth=TRUTH)
    assert [record["iteration"] for record in result.history] == list(range(1, 31))
    assert np.all(np.diff([record["residual"] for record in result.history]) < 0)
    rmse = fv.metrics.compare(result.image, TRUTH)["rmse"]
    assert result.history[-1]["rmse"] == pytest.approx(rmse, rel=1e-4)


def test_a_run_continues_from_its_start():
    half = fv.reconstruct(SCAN, "sirt", iterations=10)
    continued = fv.reconstruct(SCAN, "sirt", iterations=10, start=half.image)
    np.testing.assert_allclose(
        continued.image, fv.reconstruct(SCAN, "sirt", iterations=20).image, atol=1e-5
    )


def test_cancelling_keeps_the_image_so_far():
    run = fv.Reconstruction(SCAN, "sirt", iterations=10**6)
    for count, _ in enumerate(run, 1):
        if count == 5:
            run.cancel()
    assert not run.result().complete
    np.testing.assert_array_equal(
        run.result().image, fv.reconstruct(SCAN, "sirt", iterations=5).image
    )


def test_cancelling_an_enclosing_job_is_not_mistaken_for_a_result():
    stop = threading.Event()
    stop.set()
    with pytest.raises(Cancelled), cancellable(stop):
        fv.reconstruct(SCAN, "sirt")


def test_progress_rises_to_one():
    fractions = [progress.fraction for progress in fv.Reconstruction(SCAN)]
    assert np.all(np.diff(fractions) >= 0)
    assert fractions[-1] == pytest.approx(1)


def test_radians_are_noticed():
    with pytest.warns(UserWarning, match="radians"):
        fv.reconstruct(SCAN.with_geometry(angles_deg=np.deg2rad(SCAN.geometry.angles_deg)), "fbp")
