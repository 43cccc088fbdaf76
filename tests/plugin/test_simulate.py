import numpy as np
import pytest

from fewview import plugin
from fewview.evaluation.papers.setups import SETUPS
from fewview.plugin.work.monitor import Monitor
from fewview.plugin.work.simulating import run_simulation


def test_a_layer_in_hu_is_scanned_where_it_lies_and_comes_back_in_hu(viewer, dock, press, rerun):
    hounsfield = np.full((36, 44), -1000.0, np.float32)
    hounsfield[6:26, 10:38] = 0
    hounsfield[10:16, 14:20] = 800
    truth = viewer.add_image(hounsfield, scale=(900, 900), translate=(5e4, -7e3), units=("um",) * 2)
    simulate = dock("Simulate")
    assert simulate.subject.value is truth
    assert simulate.hounsfield.value
    simulate.beam.value, simulate.views.value, simulate.photons.value = "parallel", 60, ""
    press(simulate)
    scan = plugin.scan_from_layer(viewer.layers[-1])
    assert scan.geometry.angles_deg[-1] == 177
    # At 0° the rays run along y: 20 pixels of water, 6 of them with 80 % more.
    assert scan.data[0].max() == pytest.approx(0.02 * 0.9 * (20 + 6 * 0.8), rel=1e-3)

    result = plugin.reconstruct_layer(viewer, viewer.layers[-1], "sirt")
    assert result.extent.world * 1000 == pytest.approx(truth.extent.world)
    assert result.data[19:24, 24:34].mean() == pytest.approx(0, abs=15)
    assert result.data[12:14, 16:18].mean() == pytest.approx(800, abs=60)
    assert np.array_equal(rerun(viewer, result), result.data)


@pytest.mark.filterwarnings("ignore:.*less than one of 3 photons")
def test_wrong_settings_give_their_reason_and_a_starved_scan_a_warning(viewer, dock, press):
    simulate = dock("Simulate")
    simulate.voxels.value = 32
    simulate.beam.value = "cone"
    assert "needs a volume" in simulate.reason.value
    simulate.beam.value, simulate.detector["source_to_axis"].value = "fan", 50
    assert "source is inside" in simulate.reason.value
    simulate.detector["source_to_axis"].value = ""
    simulate.arc.value, simulate.views.value, simulate.photons.value = 60, 6, 3
    press(simulate)
    scan = plugin.scan_from_layer(viewer.layers[-1])
    assert scan.geometry.angles_deg.tolist() == [0, 10, 20, 30, 40, 50]
    assert "less than one" in simulate.warnings.value


def test_each_paper_s_set_up_gives_that_paper_s_scan(viewer, dock):
    simulate = dock("Simulate")
    for name, setup in SETUPS.items():
        simulate.preset.value = name
        (truth, *_), (data, *_) = run_simulation(simulate.simulation(), Monitor())
        expected, scan = setup.simulate()
        assert np.array_equal(truth, expected), name
        assert data == pytest.approx(scan.data, rel=1e-5), name
    simulate.subject.value = "abdomen 3"
    assert simulate.preset.value == ""
    assert simulate.run_button.enabled
