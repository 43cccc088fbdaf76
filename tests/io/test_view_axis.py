import dask.array as da
import numpy as np
import pytest

import fewview as fv
from fewview.io.view_axis import likely_view_axis


@pytest.fixture(scope="module")
def sinogram():
    grid = fv.Grid((40, 48), 0.5)
    distances = {"source_to_axis": 100, "source_to_detector": 150}
    geometry = fv.FanBeam(angles_deg=np.arange(60) * 6.0, columns=70, pitch=0.75, **distances)
    truth = 0.2 * fv.phantoms.shepp_logan(grid.shape, oversample=2)
    return fv.simulate(truth, geometry, grid, photons=1e5).data


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_the_axis_of_the_views_is_guessed(order):
    grid = fv.Grid((20, 30, 30))
    geometry = fv.ParallelBeam(angles_deg=np.arange(25) * 7.2, columns=34, rows=20)
    scan = fv.simulate(fv.phantoms.shepp_logan(grid.shape), geometry, grid)
    assert likely_view_axis(scan.data.transpose(order)) == order.index(0)
    assert likely_view_axis(da.from_array(scan.data.transpose(order))) == order.index(0)


@pytest.mark.parametrize("noise", [0, 3])
def test_the_rows_of_a_rod_are_not_taken_for_its_views(sinogram, noise):
    counts = np.stack([4e4 * np.exp(-sinogram)] * 6, axis=1)
    counts += np.random.default_rng(0).normal(0, noise, counts.shape)
    assert likely_view_axis(counts) == 0
    assert likely_view_axis(counts.T[:, 0]) == 1


def test_a_stack_of_sinograms_has_its_views_second(sinogram):
    for factors in ([1, 1, 1, 1], [0.2, 0.9, 1, 0.5]):
        assert likely_view_axis(np.multiply.outer(factors, sinogram)) == 1


@pytest.mark.parametrize("endpoint", [False, True])
def test_an_arc_is_spread_over_the_axis_that_was_guessed_and_the_guess_is_recorded(
    sinogram, tmp_path, endpoint
):
    np.save(tmp_path / "a.npy", np.multiply.outer([0.2, 0.9, 1, 0.5], sinogram))
    arc = {"start": 10, "stop": 187, "endpoint": endpoint}
    scan = fv.read_scan(tmp_path / "a.npy", angles_deg=arc)
    assert scan.geometry.angles_deg == pytest.approx(10 + np.arange(60) * (3 if endpoint else 2.95))
    assert {g.name: g.value for g in scan.provenance.guesses} == {"view_axis": 1, "counts": False}
    assert "second axis" in scan.provenance.notes[0]


@pytest.mark.parametrize("arc", [{"start": 0}, {"start": 5, "stop": 5}, {"start": 0, "stop": "x"}])
def test_an_arc_that_is_none_is_refused(sinogram, tmp_path, arc):
    np.save(tmp_path / "a.npy", sinogram)
    with pytest.raises(fv.FewviewError, match="arc"):
        fv.read_scan(tmp_path / "a.npy", angles_deg=arc)
