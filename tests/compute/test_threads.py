import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fewview as fv
from fewview.compute.threads import Cancelled, cancellable, in_batches, split


@pytest.fixture(autouse=True)
def default_threads():
    yield
    fv.set_threads(None)


@pytest.mark.parametrize(("beam", "rows"), [("fan", None), ("fan", 20), ("cone", 30)])
def test_the_result_is_the_same_for_any_thread_count(beam, rows):
    geometry = fv.Geometry.from_dict(
        {
            "beam": beam,
            "angles_deg": np.arange(0, 360, 7 if rows else 2),
            "rows": rows,
            "columns": 70 if rows else 330,
            "source_to_axis": 500,
            "source_to_detector": 700,
        }
    )
    scan = fv.Scan(np.random.default_rng(0).random(geometry.shape), geometry)
    images = []
    for count in (1, 3):
        fv.set_threads(count)
        images.append(fv.reconstruct(scan, "tv", iterations=2).image)
    np.testing.assert_array_equal(*images)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_count_follows_the_affinity(monkeypatch):
    monkeypatch.delenv("FEWVIEW_THREADS", raising=False)
    allowed = os.sched_getaffinity(0)
    assert fv.get_threads() == len(allowed)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert fv.get_threads() == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_short_jobs_are_done_exactly_once_by_crowded_threads():
    geometry = fv.ParallelBeam(angles_deg=np.arange(0, 180, 9), columns=190)
    projector = fv.Projector(geometry, fv.Grid((120, 150)))
    images = np.random.default_rng(0).random((3, 120, 150), np.float32)
    fv.set_threads(1)
    expected = [projector.adjoint(projector.forward(image)) for image in images]

    def repeat(n):
        found = (projector.adjoint(projector.forward(images[n])) for _ in range(100))
        return all(np.array_equal(each, expected[n]) for each in found)

    fv.set_threads(5)
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(repeat, range(3)))


def test_short_and_long_jobs_take_turns_on_the_same_threads():
    geometry = fv.ParallelBeam(angles_deg=np.arange(0, 180, 9), columns=190)
    projector = fv.Projector(geometry, fv.Grid((120, 150)))
    image = np.random.default_rng(0).random((120, 150), np.float32)
    fv.set_threads(3)
    split(lambda first, last: None, 3, work=1e8)
    threads, expected = set(threading.enumerate()), projector.forward(image)
    together = threading.Barrier(3, timeout=60)
    for _ in range(50):
        np.testing.assert_array_equal(projector.forward(image), expected)
        split(lambda first, last: together.wait(), 3, work=1e8)
    assert set(threading.enumerate()) <= threads


@pytest.mark.parametrize("count", [1, 2, 5])
def test_batches_do_not_depend_on_the_thread_count(count):
    fv.set_threads(count)
    parts = []
    in_batches(lambda part: parts.append((part.start, part.stop)), 23, 7, work=1e8)
    assert sorted(parts) == [(0, 7), (7, 14), (14, 21), (21, 23)]


def test_the_count_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv("FEWVIEW_THREADS", "5")
    assert fv.get_threads() == 5
    monkeypatch.setenv("FEWVIEW_THREADS", "many")
    with pytest.raises(ValueError, match="FEWVIEW_THREADS"):
        fv.get_threads()


def test_long_work_stops_between_its_pieces():
    stop, done = threading.Event(), []

    def task(first, last):
        done.append(last - first)
        stop.set()

    fv.set_threads(2)
    with pytest.raises(Cancelled), cancellable(stop):
        split(task, 100, work=1e12)
    assert sum(done) <= 2


def test_an_error_in_any_thread_reaches_the_caller():
    def task(first, last):
        if last == 8:
            raise ZeroDivisionError

    fv.set_threads(4)
    with pytest.raises(ZeroDivisionError):
        split(task, 8, work=1e8)
