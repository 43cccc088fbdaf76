"""No output harms an input, and a changed input makes another job."""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

import fewview as fv
from fewview.cli.main import main

GEOMETRY = fv.ParallelBeam(angles_deg=np.arange(12) * 15.0, rows=6, columns=18)
GIVEN = "--angles 0:180 --axis-column 8.5 -m fbp"


@pytest.fixture
def files(tmp_path, monkeypatch):
    """One scan as a folder, as a stack, and behind a link; and a function that reads all bytes."""
    monkeypatch.chdir(tmp_path)
    data = fv.simulate(0.1 * fv.phantoms.shepp_logan((6, 18, 18)), GEOMETRY).data
    counts, flat = (5000 * np.exp(-data)).astype("u2"), np.full((6, 18), 5000, "u2")
    for folder in ("lab/views", "beam"):
        Path(folder).mkdir(parents=True)
    for number, frame in enumerate(counts):
        tifffile.imwrite(f"lab/views/p{number:02}.tif", frame)
    for name in ("lab/flat.tif", "beam/b0.tif", "beam/b1.tif", "image.tif", "truth.tif"):
        tifffile.imwrite(name, flat)
    np.savetxt("lab/angles.txt", GEOMETRY.angles_deg, header="degrees")
    np.save("stack.npy", counts)
    with h5py.File("frames.h5", "w") as frames, h5py.File("linked.nxs", "w") as linked:
        frames["data"] = data
        linked["exchange/data"] = h5py.ExternalLink("frames.h5", "data")
        linked["exchange/theta"] = GEOMETRY.angles_deg
    fv.write("frames.tif", fv.Scan(data, GEOMETRY))
    fv.write_image("store.zarr", data)
    Path("store.zarr/job.json").write_text('{"format": "napari-fewview settings", "version": 1}')
    return lambda: {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("reconstruct lab/views -o lab/flat.tif", "flat.tif"),
        ("reconstruct linked.nxs -o frames.h5", "frames.h5"),
        ("reconstruct linked.nxs frames.tif -o . --format h5", "frames.h5"),
        (f"reconstruct stack.npy {GIVEN} --flat beam -o beam/b1.tif", "b1.tif"),
        ("reconstruct frames.tif -m piccs --prior store.zarr -o store.zarr", "store.zarr"),
        ("reconstruct frames.tif --settings store.zarr/job.json -o store.zarr", "store.zarr"),
        ("reconstruct lab/views -o a.tif --save-settings lab/angles.txt", "angles.txt"),
        ("reconstruct frames.tif -o a.tif --save-settings a.tif", "a.tif"),
        ("compare image.tif truth.tif -o truth.tif", "truth.tif"),
        ("compare image.tif image.tif --mask truth.tif -o truth.tif", "truth.tif"),
        ("study linked.nxs -o frames.h5", "frames.h5"),
        ("study frames.tif --reference truth.tif -o truth.tif", "truth.tif"),
        ("simulate beam -o a.tif --truth beam/b0.tif", "b0.tif"),
    ],
)
def test_overwrite_never_reaches_an_input(files, capsys, line, named):
    before = files()
    assert main([*line.split(), "--overwrite"]) == 1
    assert f"The output {named}" in capsys.readouterr().err
    assert files() == before


@pytest.mark.parametrize("changed", ["lab/angles.txt", "lab/flat.tif", "lab/views/p07.tif"])
def test_a_job_is_not_resumed_or_skipped_once_a_file_that_was_found_has_changed(
    files, stop_at, changed
):
    def job(output, **options):
        settings = {"method": "fbp", "reading": {"axis_column": 8.5}}
        return fv.reconstruct_file("lab/views", output, settings, slab=2, resume=True, **options)

    job("lab/finished.h5")
    job("lab/finished.h5")  # the result beside the scan is no input
    with pytest.raises(KeyboardInterrupt):
        job("unfinished.zarr", progress=stop_at(0.6))
    os.utime(changed, (0, 0))
    with pytest.raises(fv.FewviewError, match="input file has changed"):
        job("unfinished.zarr")
    with pytest.raises(fv.FewviewError, match="other settings or input"):
        job("lab/finished.h5")


def test_the_plan_lists_every_file_and_every_guess(files, capsys):
    assert (
        main(["reconstruct", "lab/views", "-o", "a.zarr", "-m", "fbp", "--dry-run", "--json"]) == 0
    )
    plan = json.loads(capsys.readouterr().out)
    read = {Path(name).name for name in plan["reads"]}
    assert read >= {"flat.tif", "angles.txt", "p00.tif", "p11.tif"}
    assert [Path(name).name for name in plan["writes"]] == ["a.zarr", "a.zarr.partial"]
    assert [guess["name"] for guess in plan["guesses"]] == ["axis_column", "grid"]


def test_wildcards_are_expanded_unless_a_file_has_that_name(files):
    for name in ("s1.h5", "s2.h5", "t[1].h5", "t1.h5"):
        fv.write(name, fv.read_scan("frames.tif"))
    assert main(["reconstruct", "s?.h5", "t[1].h5", "-o", "out", "-m", "fbp"]) == 0
    assert sorted(path.stem for path in Path("out").iterdir()) == ["s1", "s2", "t[1]"]


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v is enforced only on Linux")
def test_a_limit_on_the_address_space_counts_as_memory(files):
    def command(megabytes):
        line = f'ulimit -v {megabytes}000; "$0" -m fewview reconstruct frames.tif -o a.tif'
        words = ["sh", "-c", f"{line} --dry-run --json", sys.executable]
        threads = {"OPENBLAS_NUM_THREADS": "1", "FEWVIEW_THREADS": "1"}
        return subprocess.run(words, capture_output=True, text=True, env=os.environ | threads)

    assert "raise ulimit -v" in command(300).stderr
    assert 0 < json.loads(command(1500).stdout)["free_memory"] < 1.2e9
