import pickle

import numpy as np
import pytest

import fewview as fv
from fewview.evaluation.study import (
    Case,
    Subject,
    check_cases,
    fewest_views,
    make_cases,
    run_case,
    spread_views,
)

GRID = fv.Grid((24, 30), 1.0)
TRUTH = 0.1 * fv.phantoms.shepp_logan(GRID.shape)
GEOMETRY = fv.ParallelBeam(angles_deg=np.arange(36) * 5.0, columns=40, pitch=1.0)


@pytest.fixture(scope="module")
def scan():
    return fv.simulate(TRUTH, GEOMETRY, GRID)


def test_cases_are_every_combination_in_order():
    cases = make_cases(["sirt", "tv"], [5, 9], [], ("iterations", [1, 2, 3]))
    assert len(cases) == 12
    assert cases[4] == Case("sirt", 9, None, {"iterations": 2})


def test_a_pickled_case_gives_what_a_direct_call_gives(scan):
    subject, case = Subject(scan, TRUTH, GRID), Case("sirt", 12, None, {"iterations": 5})
    outcome = run_case(*pickle.loads(pickle.dumps((subject, case))))
    direct = fv.reconstruct(scan.select(slice(0, 36, 3)), "sirt", grid=GRID, iterations=5).image
    assert np.array_equal(outcome.image, direct)
    assert outcome.row["rmse"] == pytest.approx(np.sqrt(np.mean((direct - TRUTH) ** 2)))


def test_simulated_views_may_outnumber_the_scan_s_and_keep_its_arc(scan):
    outcome = run_case(Subject(scan, TRUTH, GRID, simulated=True), Case("fbp", 90))
    dense = fv.simulate(TRUTH, GEOMETRY.replace(angles_deg=np.arange(90) * 2.0), GRID)
    assert outcome.image == pytest.approx(fv.reconstruct(dense, "fbp", grid=GRID).image, abs=1e-6)


@pytest.mark.parametrize("simulated", [False, True])
def test_noise_falls_with_the_root_of_the_dose(scan, simulated):
    before, subject = scan.data.copy(), Subject(scan, TRUTH, GRID, simulated)
    clean, low, high = (run_case(subject, Case("fbp", None, n)).image for n in (None, 1e3, 1e5))
    assert np.std(low - clean) / np.std(high - clean) == pytest.approx(10, rel=0.2)
    assert np.array_equal(scan.data, before)


def test_what_would_fail_later_is_refused_first():
    with pytest.raises(fv.FewviewError, match="no parameter weight"):
        make_cases(["tv", "fbp"], sweep=("weight", [1]))
    with pytest.raises(fv.FewviewError, match="only 36 views"):
        check_cases(make_cases(["fbp"], [37]), GEOMETRY, simulated=False)


def test_views_are_spread_without_the_one_that_closes_the_turn():
    closed = GEOMETRY.replace(angles_deg=np.arange(721) / 2)
    assert spread_views(closed, 15).tolist() == list(range(0, 720, 48))


def test_a_lucky_count_is_not_the_answer():
    rows = [
        {"views": n, "psnr": p, "rmse": 1 / p} for n, p in [(5, 31), (9, 28), (15, 30), (30, 35)]
    ]
    assert fewest_views(rows, "psnr", 30) == 15
    assert fewest_views(rows, "rmse", 1 / 33) == 30
    assert fewest_views(rows, "psnr", 40) is None


def test_simulated_views_stay_on_an_arc_that_passes_360():
    angles = np.arange(-40, 40, 10.0)
    images = []
    for written in (angles, angles % 360):
        scan = fv.simulate(TRUTH, GEOMETRY.replace(angles_deg=written), GRID)
        images.append(run_case(Subject(scan, TRUTH, GRID, simulated=True), Case("fbp", 4)).image)
    np.testing.assert_allclose(*images, atol=1e-5)


def test_the_views_of_an_offset_detector_are_those_that_choose_views_keeps():
    geometry = fv.ParallelBeam(angles_deg=np.arange(72) * 5, columns=60, axis_column=8)
    kept = fv.prepare.choose_views(fv.Scan(np.ones(geometry.shape), geometry), 12)
    assert geometry[spread_views(geometry, 12)] == kept.geometry
