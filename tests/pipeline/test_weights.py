"""A left-out ray has no influence, whichever way the job runs."""

import numpy as np
import pytest
from napari.components import ViewerModel

import fewview as fv
from fewview import plugin


@pytest.fixture(scope="module", params=["per column", "per ray"])
def scans(stack, request):
    """One scan twice, with other values where its weights are 0."""
    scan = fv.read_scan(stack).select_rows(20, 38)
    shape = scan.data.shape[-1:] if request.param == "per column" else scan.data.shape
    weights = np.random.default_rng(0).choice([0, 1, 3], shape, p=[0.1, 0.5, 0.4])
    return [
        scan.replace(data=np.where(weights > 0, scan.data, value), weights=weights)
        for value in (0, 50)
    ]


@pytest.mark.parametrize("directions", [3, 4])
@pytest.mark.parametrize("lazy", [False, True])
def test_in_slabs_and_slice_by_slice(scans, tmp_path, difference, directions, lazy):
    settings = {"method": "tv", "parameters": {"iterations": 20, "directions": directions}}
    fv.write(tmp_path / "a.h5", scans[1])
    saved = settings | {"reading": {"lazy": lazy}}
    result = fv.reconstruct_file(tmp_path / "a.h5", tmp_path / "b.h5", saved, slab=9)
    assert difference(result.image, fv.run_job(scans[0], **settings).image) < 0.005


def test_through_a_layer(scans):
    model = ViewerModel()
    layer = plugin.reconstruct_layer(model, plugin.add_scan(model, scans[1]), "sirt", iterations=3)
    np.testing.assert_array_equal(layer.data, fv.reconstruct(scans[0], "sirt", iterations=3).image)


@pytest.mark.parametrize(
    "step", ["repair_pixels", "subtract_air", "remove_rings", "find_axis", "beam_hardening"]
)
def test_through_a_preparation(scans, step):
    preparation = {step: 0.2 if step == "beam_hardening" else True}
    first, second = (fv.run_job(scan, method="fbp", preparation=preparation) for scan in scans)
    np.testing.assert_array_equal(first.image, second.image)
