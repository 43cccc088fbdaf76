import numpy as np
import pytest

import fewview as fv
from fewview import plugin
from fewview.model.finding import Finding


@pytest.fixture
def checked(viewer, dock, qtbot):
    """Shows a scan in the Reconstruct dock, and waits for its findings."""

    def show(scan=None):
        if scan is not None:
            plugin.add_scan(viewer, scan)
        reconstruct = dock("Reconstruct")
        qtbot.waitUntil(lambda: reconstruct.findings.findings is not None, timeout=120_000)
        return reconstruct

    return show


@pytest.fixture
def faulty(small):
    data = small[2].data + np.float32(0.2)
    data[17] = 0
    return small[2].replace(data=data)


def test_a_sound_scan_has_no_finding_and_another_choice_of_views_is_checked_anew(checked, faulty):
    panel = (reconstruct := checked(faulty)).findings
    assert "View 17 is blank" in panel.rows[0].text.value
    reconstruct.views.value = 12
    assert panel.findings is None
    assert ["blank" in finding.cause for finding in checked().findings.findings] == [False]
    assert checked(faulty.replace(data=faulty.data - 0.2).select(slice(0, 60, 2))) is reconstruct
    assert (panel.findings, panel.note.value) == ([], "No fault was found.")


def test_a_button_mends_the_runs_that_follow_and_their_script(
    viewer, checked, faulty, small, press, rerun
):
    reconstruct = checked(faulty)
    blank, air = reconstruct.findings.rows[:2]
    assert "auto will" in air.text.value
    reconstruct.method.value = "sirt"
    reconstruct.parameters.inputs["iterations"].value = 20
    assert air.button.text in air.text.value
    press(reconstruct)
    assert "View 17 is blank" in reconstruct.result.warnings.value

    press(reconstruct, air.button)
    assert blank.button.text == air.button.text == "Undo"
    press(reconstruct)
    press(reconstruct, reconstruct.result.more)
    layer = viewer.layers[-1]
    right = fv.reconstruct(small[2].select(np.arange(60) != 17), "sirt", iterations=40).image
    assert layer.data == pytest.approx(right, abs=0.01 * float(right.max()))
    assert reconstruct.result.warnings.value == ""
    assert np.array_equal(rerun(viewer, layer), layer.data)
    assert np.array_equal(viewer.layers["scan"].data, faulty.data)

    press(reconstruct, air.button)
    assert (blank.button.text, len(reconstruct.request().spec.fixes)) == ("Undo", 1)
    press(reconstruct, reconstruct.result.load)
    assert len(reconstruct.request().spec.fixes) == 2


def test_auto_can_be_told_to_take_the_data_as_they_are(viewer, checked, faulty, press):
    reconstruct = checked(faulty)
    reconstruct.parameters._form.fill({"iterations": 2, "weight": 1})
    for repair, views in ((True, 59), (False, 60)):
        reconstruct.findings.repair.value = repair
        press(reconstruct)
        assert plugin.result_from_layer(viewer.layers[-1]).geometry.views == views


def test_a_remedy_in_the_reading_makes_the_scan_again(
    viewer, checked, small, dock, press, tmp_path, monkeypatch
):
    np.savez(tmp_path / "a.npz", sinogram=np.exp(-small[2].data), angles_deg=np.arange(60) * 6.0)
    remedy = {"changes": {"reading": {"counts": False}}, "label": "Take as line integrals"}
    finding = Finding(code="kind", cause="Wrong kind.", remedy="", **remedy)
    monkeypatch.setattr("fewview.diagnosis.checking.check", lambda scan: [finding])
    viewer.open(tmp_path / "a.npz", plugin="napari-fewview")
    reconstruct = checked()
    press(reconstruct, reconstruct.findings.rows[0].button)
    dock("Set up scan").job.wait()
    assert reconstruct.scan.layer.data == pytest.approx(np.exp(-small[2].data))
