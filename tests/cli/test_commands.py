import csv
from pathlib import Path

import numpy as np
import pytest
from skimage.io import imread

import fewview as fv
from fewview.cli.main import COMMANDS
from fewview.io.writing import write_image


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_json(run, command):
    assert command in run("--help")
    assert "--json" in run(f"{command} --help")


def test_info_tells_scans_results_and_images_apart(run, scan):
    described = run(f"info {scan} --json")
    assert (described["beam"], described["views"], described["last_angle_deg"]) == ("fan", 45, 352)
    run(f"reconstruct {scan} -o out.zarr -m fbp --filter hann")
    assert "filter=hann" in run("info out.zarr")
    assert run("info truth.tif --json")["shape"] == [64, 64]
    np.save("bare.npy", np.ones((6, 9)))
    assert "states no angles" in run("info bare.npy")
    assert run("info bare.npy --angles 0:180:30 --json")["kind"] == "scan"
    assert "does not exist" in run("info absent.tif", status=1)


def test_methods_lists_them_and_their_parameters(run):
    assert {"auto", "fbp", "tv"} < {row["method"] for row in run("methods --json")}
    assert "ramp" in run("methods fbp")


def test_a_volume_in_hu_is_scanned_as_attenuation_and_comes_back(run):
    grid = fv.Grid((10, 30, 36), (3.0, 2.0, 2.0))
    attenuation = np.zeros(grid.shape, np.float32)
    attenuation[:, 5:20, 8:30] = 0.02
    write_image("body.nii.gz", fv.phantoms.to_hounsfield(attenuation), grid)
    assert "in HU" in run("simulate body.nii.gz -o scan.h5 --views 90")
    assert fv.read_scan("scan.h5").data[0].max() == pytest.approx(15 * 2 * 0.02, rel=1e-3)
    run("reconstruct scan.h5 -o out.tif -m fbp")
    rows = run("compare out.tif body.nii.gz --sections --json")
    assert [row["section"] for row in rows] == ["volume", "sagittal", "transaxial", "coronal"]
    assert rows[0]["relative_error"] < 0.2
    assert "replace the input" in run("simulate body.nii.gz -o body.nii.gz --overwrite", status=1)


def test_the_seed_fixes_the_noise(run):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(f"simulate abdomen -o {name}.tif --beam cone --voxels 12 --photons 1e5 --seed {seed}")
    a, b, c = (fv.read_scan(f"{name}.tif").data for name in "abc")
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_compare_measures_by_position_and_within_a_mask(run):
    grid = fv.Grid((20, 30), 0.5)
    truth = np.tile(np.arange(30.0), (20, 1))
    write_image("truth.tif", truth, grid)
    write_image("part.tif", truth[2:, 10:] + 2, grid[2:, 10:])
    write_image("left.tif", truth + 3 * (truth < 15), grid)
    np.save("mask.npy", truth < 15)
    same, part = run("compare truth.tif part.tif truth.tif -o table.csv --json")
    assert (same["psnr"], part["rmse"]) == (None, pytest.approx(2))
    with Path("table.csv").open(encoding="utf-8-sig") as file:
        assert [row["image"] for row in csv.DictReader(file)] == ["truth.tif", "part.tif"]
    assert run("compare left.tif truth.tif --mask mask.npy --json")[0]["mae"] == pytest.approx(3)
    assert "--overwrite" in run("compare part.tif truth.tif -o table.csv", status=1)


def test_a_study_covers_every_combination(run, scan):
    line = f"study {scan} --reference truth.tif --methods sirt --views 5,15 --sweep iterations=2,20"
    errors = {(row["views"], row["iterations"]): row["rmse"] for row in run(f"{line} --json")}
    assert errors[15, 20] < errors[5, 20] < errors[5, 2]
    assert len(errors) == 4
    assert run(f"study {scan} --methods fbp --json")[0]["rmse"] == 0


def test_without_a_display_the_demo_writes_files_and_can_run_again(run, monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert "psnr" in run("demo")
    again = run("demo --json")
    fbp, auto = again["metrics"]
    assert auto["psnr"] > fbp["psnr"] + 10
    assert fv.read_result(again["tiff"]).complete
    assert imread(again["png"]).std() > 0
    assert len(list(Path("fewview-demo").iterdir())) == 4


def test_with_a_display_the_demo_opens_the_window(run, monkeypatch):
    shown = []
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr("fewview.plugin.demo.show_demo", shown.append)
    run("demo head-3d")
    assert shown == ["head-3d"]
    assert not Path("fewview-demo").exists()


def test_reproduce_writes_a_report_with_the_users_scan(run):
    run("simulate abdomen -o scan.tif --voxels 48 --views 120")
    printed = run("reproduce yan-2015 --quick --data scan.tif --json")
    assert "No data were given" not in Path(printed["report"]).read_text(encoding="utf-8")
    assert {Path(name).suffix for name in printed["files"]} == {".md", ".csv", ".png"}
    assert "--overwrite" in run("reproduce yan-2015 --quick", status=1)
    assert "li-2014" in run("reproduce li", status=1)


def test_a_mask_holds_for_the_sections_too(run):
    truth, mask = np.zeros((9, 12, 14), np.float32), np.zeros((9, 12, 14), np.float32)
    truth[0, 0, 0], mask[2:7, 3:9, :5] = 1, 1
    for name, image in {"truth": truth, "mask": mask, "image": truth + 2 - 1.5 * mask}.items():
        fv.write_image(f"{name}.tif", image)
    rows = run("compare image.tif truth.tif --mask mask.tif --sections --json")
    assert [row["rmse"] for row in rows] == [0.5] * 3  # the sagittal one misses the mask
