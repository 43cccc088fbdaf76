import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import fewview as fv
from fewview.methods.framework import registry
from fewview.methods.framework.parameters import Parameters, setting
from fewview.solvers.step import Step


def test_a_scan_an_output_and_views_are_enough(run, data_dir):
    line = "reconstruct -o disc.tif --views 15 --voxels 128 --json"
    printed = run(line, data_dir / "htc2022" / "htc2022_ta_full.mat")
    result = fv.read_result("disc.tif")
    assert printed["axis_column"] == pytest.approx(279.3, abs=0.3)
    np.testing.assert_allclose(result.geometry.angles_deg, np.arange(15) * 24)
    full = fv.reconstruct(
        fv.read_scan(data_dir / "htc2022/htc2022_ta_full.mat"), "fbp", grid=result.grid
    )
    assert np.corrcoef(result.image.ravel(), full.image.ravel())[0, 1] > 0.97


def test_options_give_what_python_gives_and_so_do_their_saved_settings(run, scan):
    options = (
        "--views 15 --binning 2 -m tv --weight 0.3 --iterations=12 --directions 8 --anisotropic"
    )
    run(f"reconstruct {scan} -o a.tif {options} --voxels 40 --save-settings s.json")
    run(f"reconstruct {scan} -o b.h5 --settings s.json")
    first, second = fv.read_result("a.tif"), fv.read_result("b.h5")
    few = fv.prepare.choose_views(fv.prepare.bin_pixels(fv.read_scan(scan), 2), 15)
    parameters = {"weight": 0.3, "iterations": 12, "directions": 8, "anisotropic": True}
    assert first.image.shape == (40, 40)
    np.testing.assert_array_equal(
        first.image, fv.reconstruct(few, "tv", grid=first.grid, **parameters).image
    )
    np.testing.assert_array_equal(second.image, first.image)
    changed = run(
        f"reconstruct {scan} -o c.tif --settings s.json --views 9 --no-anisotropic --json"
    )
    assert (changed["views"], changed["parameters"]["anisotropic"]) == (9, False)
    assert changed["parameters"]["weight"] == 0.3
    run(f"reconstruct {scan} -o d.tif --settings s.json -m fbp")


def test_a_new_method_brings_its_options(run, scan, monkeypatch):
    class Fill(Parameters):
        shade: float = setting(1.0, "The value everywhere.")
        overlap: int = setting(0, "A name that the command has already.")

    def fill(problem, parameters):
        yield Step(np.full(problem.grid.shape, parameters.shade, np.float32), 1.0)

    monkeypatch.setattr(registry, "_registered", registry.all_methods())
    registry.method("fill", Fill, group="Direct", summary="")(fill)
    assert "The value everywhere" in run("reconstruct -m fill --help")
    assert "--shade" not in run("reconstruct --help")
    line = (
        f"reconstruct {scan} -o a.tif -m fill --shade -2.5 --parameter-overlap 3 --level 2 --json"
    )
    assert run(line)["parameters"]["overlap"] == 3
    assert (fv.read_result("a.tif").image == -5).all()


def test_bare_counts_with_their_geometry_in_options(run, scan):
    known = fv.read_scan(scan)
    beam = known.geometry
    tifffile.imwrite("counts.tif", 5000 * np.exp(-known.data.T))
    run(
        "reconstruct counts.tif -o a.tif -m fbp --view-axis 1 --angles 0:360 --flat 5000 --pitch",
        *(beam.pitch, "--axis-column", beam.axis_column, "--source-to-axis", beam.source_to_axis),
        *("--source-to-detector", beam.source_to_detector),
    )
    np.testing.assert_allclose(
        fv.read_result("a.tif").image, fv.reconstruct(known, "fbp").image, atol=1e-6
    )


def test_a_folder_of_scans_goes_on_past_a_bad_one_and_resumes(run, scan):
    Path("scans").mkdir()
    for name in ("a.tif", "c.tif"):
        shutil.copy(scan, f"scans/{name}")
    fv.write("scans/b.h5", fv.read_scan(scan).select(range(5)))
    line = "reconstruct scans -o out -m fbp --views 9 --format zarr"
    assert "1 of 3 scans failed" in run(line, status=1)
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.zarr", "c.zarr"]
    fv.write("scans/b.h5", fv.read_scan(scan))
    assert [each["status"] for each in run(f"{line} --resume --json")] == [
        "skipped",
        "done",
        "skipped",
    ]
    assert "would replace" in run("reconstruct scans -o scans --overwrite", status=1)


def test_a_dry_run_tells_the_memory_and_writes_nothing(run):
    run("simulate abdomen -o scan.h5 --voxels 16 --slices 400 --views 4")
    plan = run("reconstruct scan.h5 -o out.zarr -m tv --voxels 2000 --memory 12GB --dry-run --json")
    assert plan["whole_memory"] > 3 * 4 * 400 * 2000**2
    assert plan["slab_memory"] < 12e9 < plan["whole_memory"]
    assert plan["slabs"] > 1
    assert [path.name for path in Path().iterdir()] == ["scan.h5"]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("scan.tif", 2, "Missing option"),
        ("scan.tif -o a.tif --wieght 1", 2, "--weight"),
        ("absent.tif -o a.tif", 1, "does not exist"),
        ("scan.tif -o truth.tif", 1, "--overwrite"),
        ("scan.tif -o a.jpg", 1, "names no format"),
        ("truth.tif -o a.tif", 1, "not a scan"),
        ("scan.tif truth.tif -o a.tif", 1, "give a folder"),
        ("scan.tif -o a.tif -m magic", 1, "no method 'magic'"),
        ("scan.tif -o a.tif -m fbp --weight 1", 1, "fbp has no parameter weight"),
        ("scan.tif -o a.tif -m tv --weight much", 1, "weight should be"),
        ("scan.tif -o a.tif --views 46", 1, "45 views"),
        ("scan.tif -o a.tif --angles 0:x", 1, "--angles must be"),
        ("scan.tif -o a.tif --angles 0:1:0", 1, "no usable list"),
        ("scan.tif -o a.tif --memory 8", 1, "with a unit"),
        ("scan.tif -o a.tif --threads 0", 1, "thread count"),
        ("scan.tif -o a.tif --voxels 900000", 1, "TB of memory"),
    ],
)
def test_a_fault_is_one_line_and_a_status(run, scan, line, status, message):
    assert message in run(f"reconstruct {line}", status=status)
    assert sorted(path.name for path in Path().iterdir()) == ["scan.tif", "truth.tif"]


def test_remedies_name_options_and_a_range_finds_the_views(run, scan):
    np.save("bare.npy", fv.read_scan(scan).data.T)
    assert "give --angles," in run("reconstruct bare.npy -o a.tif", status=1)
    assert "--angles 0:360" in run("reconstruct bare.npy -o a.tif --angles 360", status=1)
    assert run("info bare.npy --angles 0:360 --json")["views"] == 45
    np.savez("bare.npz", sinogram=np.load("bare.npy"))
    assert "--angles" in run("info bare.npz --json")["as_a_scan"]
