import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from napari.components import ViewerModel

import fewview as fv
from fewview import plugin
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.monitor import Monitor
from fewview.plugin.work.reconstructing import continuation, reconstruct


def test_layers_and_values_convert_both_ways(model, small):
    _, grid, scan = small
    back = plugin.scan_from_layer(plugin.add_scan(model, scan))
    assert (back.geometry, back.photons) == (scan.geometry, scan.photons)
    assert np.array_equal(back.data, scan.data)
    result = fv.reconstruct(scan, "sirt", grid=grid[4:30, 10:], iterations=2)
    layer = plugin.add_result(model, result)
    assert layer.data_to_world((0, 0)) == pytest.approx((-7.75, -6.75))
    assert plugin.result_from_layer(layer).history == list(result.history)
    with pytest.raises(fv.FewviewError, match="not a scan"):
        plugin.reconstruct_layer(model, layer)
    with pytest.raises(fv.FewviewError, match="grey image layer is needed"):
        plugin.scan_from_layer("scan")


def test_a_crop_of_a_scan_is_no_longer_taken_for_one(model, small):
    layer = plugin.add_scan(model, small[2])
    copy = model.add_image(layer.data.copy(), metadata=deepcopy(layer.metadata))
    assert plugin.scan_from_layer(copy).geometry == small[2].geometry
    copy.data = copy.data[:, 5:]
    with pytest.raises(fv.FewviewError, match="not a scan"):
        plugin.scan_from_layer(copy)


def test_a_mirrored_layer_is_read_as_it_lies_and_a_rotated_one_is_refused(model, small):
    truth, grid, _ = small
    layer = model.add_image(truth[::-1], scale=(-0.5, 0.5), translate=(9.75, -11.75))
    assert np.array_equal(plugin.image_on_grid(layer, grid), truth)
    layer.rotate = 30
    with pytest.raises(fv.FewviewError, match="rotated"):
        plugin.image_on_grid(layer, grid)


def test_a_worker_gives_the_same_layer_as_a_blocking_call(viewer, load):
    _, scan = load(viewer)
    arguments = {"views": [0, 7, 31, 44], "iterations": 4}
    jobs = [plugin.start_reconstruction(viewer, scan, "sirt", **arguments) for _ in range(3)]
    blocking = plugin.reconstruct_layer(viewer, scan, "sirt", **arguments)
    for job in jobs:
        assert np.array_equal(job.wait().data, blocking.data)


@settings(max_examples=8)
@given(name=st.text(min_size=1))
@example(name='\']); raise SystemExit #\n"""\\')
def test_any_layer_name_stays_text_in_a_script(small, name):
    model = ViewerModel()
    layer = plugin.reconstruct_layer(model, plugin.add_scan(model, small[2], name), "fbp")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("napari.current_viewer", lambda: model)
        exec(plugin.script_for(model, layer), names := {})
    assert np.array_equal(names["image"], layer.data)


def test_the_script_of_a_file_needs_no_viewer_until_the_layer_is_changed(
    model, small, tmp_path, rerun
):
    path = tmp_path / "it's a scan.tif"
    fv.write(path, small[2])
    [scan] = model.open(path, plugin="napari-fewview")
    layer = plugin.reconstruct_layer(model, scan, "fbp", views=7, filter="hann")
    assert "viewer" not in plugin.script_for(model, layer).replace(str(tmp_path), "")
    assert np.array_equal(rerun(model, layer), layer.data)
    scan.data = scan.data * 2
    layer = plugin.reconstruct_layer(model, scan, "fbp")
    assert np.array_equal(rerun(model, layer), layer.data)


def test_a_result_made_elsewhere_has_a_script_too(model, small, rerun):
    plugin.add_scan(model, small[2])
    few = small[2].select([3, 20, 41])
    layer = plugin.add_result(
        model, fv.reconstruct(few, "piccs", priors=[small[0]], grid=small[1], iterations=3)
    )
    assert np.array_equal(rerun(model, layer), layer.data)


def test_the_readers_and_the_scripting_interface_load_no_qt():
    code = (
        "import sys, fewview.plugin.readers, fewview.plugin.writers, fewview.plugin.scripting;"
        "sys.exit('qtpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_result_that_release_0_1_made_in_the_dock_has_its_script_and_goes_on(model, rerun):
    saved = Path(__file__).with_name("saved")
    for name in ("scan_v1.h5", "continued_v1.h5"):
        [layer] = model.open(saved / name, plugin="napari-fewview")
    assert len(plugin.result_from_layer(layer).provenance.runs) == 2
    assert rerun(model, layer) == pytest.approx(layer.data, abs=1e-6)
    _, attributes, _ = reconstruct(continuation(model.layers, Snapshot.of(layer)), Monitor())
    after = attributes["metadata"]["fewview"]
    assert after["geometry"] == plugin.result_from_layer(layer).geometry.to_dict()
    assert [record["iteration"] for record in after["history"]] == list(range(1, 10))
