"""What only a process of its own can show."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import fewview as fv


def imported_by(line):
    code = (
        f"import sys, fewview.cli.main as m; assert not m.main({line.split()}); print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


def test_help_imports_nothing_heavy():
    assert not imported_by("--help") & {"numpy", "numba", "dask"}


def test_reconstructing_needs_no_qt(scan):
    assert not imported_by(f"reconstruct {scan} -o out.tif -m fbp") & {"napari", "qtpy", "PyQt6"}


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
def test_a_run_that_is_terminated_and_then_killed_resumes_to_the_same_result(run):
    run("simulate abdomen -o scan.h5 --voxels 48 --slices 64 --views 15 --photons 1e6")
    line = "reconstruct scan.h5 -m tv --iterations 40 --slab 4 --threads 1 -o"
    command = [sys.executable, "-m", "fewview", *line.split(), "out.zarr", "--resume"]

    def receipts():
        return len(list(Path().glob("out.zarr.partial/*/slabs/*.json")))

    for stop, status in ((signal.SIGTERM, 130), (signal.SIGKILL, -9)):
        before = receipts()
        with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while receipts() == before and process.poll() is None:
                time.sleep(0.01)
            process.suspend()
            try:
                assert "still working" in run(f"{line} out.zarr --resume", status=1)
            finally:
                process.send_signal(stop)
                process.resume()
            said = process.communicate()[1]
        assert process.returncode == status
        assert stop == signal.SIGKILL or said.splitlines()[-1].startswith("Interrupted")
        assert not Path("out.zarr").exists()
    assert run("info out.zarr --json")["finished_slices"] == 4 * receipts() >= 8
    run(f"{line} out.zarr --resume")
    run(f"{line} unbroken.zarr")
    np.testing.assert_array_equal(fv.read_image("out.zarr")[0], fv.read_image("unbroken.zarr")[0])
