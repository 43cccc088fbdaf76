"""The manual's blocks run as they stand, each page's in one empty folder."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fewview as fv

ROOT = Path(__file__).parents[1]


def blocks_in(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.S | re.M)
    return {
        page.relative_to(ROOT).as_posix(): blocks
        for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
        if (blocks := pattern.findall(page.read_text("utf-8")))
    }


BLOCKS = blocks_in("python")
# tests/cli runs the command line's own page, and .ci/run the installs and the tasks.
SCRIPTS = [
    pytest.param(block, id=f"{page}-{number}")
    for page, blocks in blocks_in("sh").items()
    for number, block in enumerate(blocks)
    if "fewview " in block and page != "docs/command-line.md"
]
ONE_COMPUTER = """
SLURM_JOB_ID=1 SLURM_CPUS_PER_TASK=2
srun() { shift; "$@"; }
dask() { command dask "$@" --host 127.0.0.1 $([ "$1" = scheduler ] && echo --port 0); }
"""


@pytest.mark.parametrize("page", BLOCKS)
def test_the_python_blocks_run(page, request, tmp_path, monkeypatch):
    if any("FEWVIEW_DATA" in block for block in BLOCKS[page]):
        monkeypatch.setenv("FEWVIEW_DATA", str(request.getfixturevalue("data_dir")))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in BLOCKS[page]:
        exec(compile(block, page, "exec"), namespace)


@pytest.mark.skipif(os.name != "posix", reason="needs bash")
@pytest.mark.parametrize("script", SCRIPTS)
def test_the_shell_blocks_run(script, request, tmp_path):
    geometry = fv.ParallelBeam(angles_deg=np.arange(20) * 9, rows=3, columns=24)
    fv.write(tmp_path / "scan.h5", fv.simulate(fv.phantoms.shepp_logan((3, 24, 24)), geometry))
    settings = '{"format": "napari-fewview settings", "version": 1, "method": "fbp"}'
    (tmp_path / "job.json").write_text(settings)
    if "reproduce" in script:
        name = "htc2022_ta_full.mat"
        (tmp_path / name).symlink_to(request.getfixturevalue("data_dir") / "htc2022" / name)
        script = f"{script.strip()} --quick"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    shell = subprocess.Popen(
        ["bash", "-ec", ONE_COMPUTER + script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        start_new_session=True,
    )
    try:
        assert shell.wait(timeout=120) == 0
    finally:
        with contextlib.suppress(ProcessLookupError):  # what SLURM does at the end of a job
            os.killpg(shell.pid, signal.SIGKILL)
    assert (tmp_path / re.findall(r"(?:-o|--output) (\S+)", script)[-1]).exists()


def test_every_included_file_exists():
    """A formatter that takes the marker for Python would put spaces into it."""
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    markers = re.findall(r"^--8.*", pages, re.M)
    assert markers
    assert all((ROOT / line.removeprefix("--8<-- ").strip('"')).is_file() for line in markers)
