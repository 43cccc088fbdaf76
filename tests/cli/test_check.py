from dataclasses import replace

import numpy as np
import pytest

import fewview as fv
from fewview.cli.console import in_options
from fewview.cli.main import main


@pytest.fixture
def faulty(run):
    """A stack with a blank view and air at 0.2, in a.h5; and the same without either."""
    geometry = fv.ParallelBeam(angles_deg=np.arange(24) * 7.5, rows=8, columns=56, pitch=3.0)
    phantom = fv.phantoms.ellipses("shepp-logan", fv.Grid((8, 40, 44), (12, 3, 3)), physical=True)
    sound = fv.simulate(phantom, geometry, photons=1e5)
    data = sound.data + np.float32(0.2)
    data[17] = 0
    fv.write("sound.h5", sound)
    fv.write("a.h5", sound.replace(data=data))
    return sound.select(np.arange(24) != 17)


def test_check_names_each_cause_and_an_option_for_it(run, faulty):
    assert run("check sound.h5 --strict --json") == []
    blank, air = run("check a.h5 --json")
    assert "View 17 is blank" in blank["message"]
    assert f"--fix {air['code']}" in air["message"]
    assert main(["check", "a.h5", "--strict"]) == 1


def test_a_view_is_not_misnumbered_without_a_word(run, faulty):
    assert "count among" not in run("check a.h5 --binning 2 --json")[0]["message"]
    message = run("check a.h5 --arc-start 30 --json")[0]["message"]
    assert "View 13 is blank. (Views count among the 20 of the prepared scan.)" in message


def test_a_fix_is_named_in_place_of_a_parameter_that_only_some_methods_have():
    changes = {"preparation": {"repair_pixels": True}, "parameters": {"robust": True}}
    both = fv.Finding(code="zingers", cause="", remedy="", changes=changes, label="Repair")
    assert in_options(both).remedy == "Repair by adding --fix zingers."
    alone = replace(both, changes={"parameters": {"nonnegative": False}})
    assert in_options(alone).remedy == "Add --no-nonnegative."


def test_a_named_method_warns_once_and_its_options_then_mend_the_image(run, faulty, capsys):
    blank, air = (finding["code"] for finding in run("check a.h5 --json"))
    assert main(["reconstruct", "a.h5", "-o", "as-given.h5", "-m", "fbp"]) == 0
    said = capsys.readouterr().err
    assert (said.count("View 17 is blank"), said.count(f"--fix {blank}")) == (1, 1)
    assert "choose both" in run(f"reconstruct a.h5 -o b.h5 -m fbp --fix {air}", status=1)

    line = f"-m fbp --fix {blank} --fix {air} --json"
    printed = run(f"reconstruct a.h5 -o b.h5 {line} --save-settings job.json")
    assert (printed["views"], printed["warnings"]) == (23, [])
    right = fv.reconstruct(faulty, "fbp").image
    errors = [np.abs(fv.read_result(name).image - right).max() for name in ("b.h5", "as-given.h5")]
    assert errors[0] < 0.01 * right.max() < 0.1 * errors[1]
    other = run("reconstruct sound.h5 -o c.h5 --settings job.json --json")
    assert other["views"] == 24
    assert "nothing to fix" in other["notes"][0]


def test_auto_repairs_as_in_python_unless_told_not_to(run, faulty):
    line = "reconstruct a.h5 --iterations 3 --weight 1 --json"
    repaired, given = run(f"{line} -o b.h5"), run(f"{line} -o c.h5 --no-repair")
    assert [finding["repaired"] for finding in repaired["findings"]] == [True, True]
    assert [finding["repaired"] for finding in given["findings"]] == [False, False]
    assert (repaired["views"], given["views"], given["parameters"]["repair"]) == (23, 24, False)
    expected = fv.reconstruct(fv.read_scan("a.h5"), iterations=3, weight=1).image
    np.testing.assert_array_equal(fv.read_result("b.h5").image, expected)


def test_repairs_and_findings_survive_slabs_and_an_interruption(faulty):
    def stop(fraction, stage):
        if stage == "Reconstructing" and fraction > 0.6:
            raise KeyboardInterrupt

    whole = fv.reconstruct(fv.read_scan("a.h5"), iterations=3, weight=1)
    settings = {"reading": {"lazy": True}, "parameters": {"iterations": 3, "weight": 1}}
    with pytest.raises(KeyboardInterrupt):
        fv.reconstruct_file("a.h5", "b.zarr", settings, slab=3, progress=stop)
    result = fv.reconstruct_file("a.h5", "b.zarr", settings, slab=3, resume=True)
    assert [(each.code, each.repaired) for each in result.findings] == [
        (each.code, True) for each in whole.findings
    ]
    np.testing.assert_allclose(result.image, whole.image, atol=1e-3 * whole.image.max())
