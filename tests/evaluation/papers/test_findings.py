"""The papers' main findings, at their own size where that is quick."""

import numpy as np
import pytest

import fewview as fv
from fewview.evaluation.papers.planning import best_weight, edge_count, views_needed
from fewview.evaluation.papers.setups import SETUPS
from fewview.projectors.fourier import FourierProjector


def scores(setup, method, **arguments):
    truth, scan = setup.simulate()
    image = fv.reconstruct(scan, method, grid=setup.grid, preset="paper", **arguments).image
    return fv.metrics.compare(image, truth)


def test_mdatv_with_nesta_is_below_tv_with_descent_at_11_views():
    mdatv, tv = (scores(SETUPS["li-2014"], name) for name in ("art-mdatv", "art-tv"))
    assert mdatv["relative_error"] < 0.9 * tv["relative_error"]


def test_atpv_with_fista_needs_a_quarter_of_the_iterations():
    setup = SETUPS["qi-2015-noisy"].coarser(2)
    fast = scores(setup, "art-atpv", fista=True, iterations=50)
    assert fast["mae"] < 1.02 * scores(setup, "art-atpv")["mae"]


def test_eptv_in_8_directions_reaches_the_published_psnr():
    settings = {"directions": 8, "edge_preserving": True, "iterations": 6}
    assert scores(SETUPS["hsieh-2019"], "sirt-tv", **settings)["psnr"] > 24.36


def test_nufft_adm_reaches_the_published_error():
    setup = SETUPS["yan-2015"]
    truth, scan = setup.simulate()
    scan = scan.replace(data=FourierProjector(setup.geometry, setup.grid).forward(truth))
    result = fv.reconstruct(scan, "nufft-adm", grid=setup.grid, preset="paper", iterations=100)
    assert fv.metrics.compare(result.image, truth)["rmse"] < 1.2e-3


def test_the_rule_counts_the_edges_of_a_rectangle():
    image = np.zeros((20, 30))
    image[5:9, 10:20] = 0.3
    assert edge_count(image) == 6 * 12 - 2 * 8 - 4
    assert views_needed(image, 10) == 11
    assert views_needed(fv.phantoms.shepp_logan((128, 128)), 240) == 15


def test_the_search_finds_the_best_weight_of_a_traversal():
    setup = SETUPS["li-2014"].coarser(4)
    truth, scan = setup.simulate()
    settings = {"grid": setup.grid, "preset": "paper", "iterations": 10}

    def error(weight):
        return np.linalg.norm(
            fv.reconstruct(scan, "art-tv", weight=weight, **settings).image - truth
        )

    found = best_weight(scan, truth, "art-tv", (0.5, 100), **settings)
    assert error(found) < 1.005 * min(map(error, np.geomspace(0.5, 100, 20)))
    with pytest.raises(fv.FewviewError, match="between"):
        best_weight(scan, truth, "art-tv", (3, 1))
