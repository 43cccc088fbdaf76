"""Methods from other packages, which pip installs from wheels that are made here."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import fewview as fv
from fewview.methods.framework.registry import all_methods

DOCS = Path(__file__).parents[2] / "docs"
TEMPLATE = """
from fewview.extend import *
class Own(Parameters):
    {field}
@method({name!r}, {parameters}, group="Direct", summary="", {more})
def recipe(problem, parameters):
    yield Step(problem.first_image(), 1.0)
"""


def source(name, field="size: int = 1", parameters="Own", more=""):
    return TEMPLATE.format(name=name, field=field, parameters=parameters, more=more)


SOUND = {
    "tikhonov": (DOCS / "examples" / "tikhonov.py").read_text("utf-8"),
    "landweber": (DOCS / "extending.md").read_text("utf-8").split("```{.py}")[1].split("```")[0],
}
# Each with its source, and a word of its warning.
BROKEN = {
    "absent": ("import extra_tikhonov, no_such_library", "no_such_library"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "half": (source("half") + "raise RuntimeError('midway')", "midway"),
    "taken": (source("sirt"), "taken by fewview"),
    "heading": (source("Direct"), "lower-case"),
    "plain": (source("plain", parameters="dict"), "subclass of Parameters"),
    "listed": (source("listed", "sizes: list[int] = [1]"), "sizes must be"),
    "required": (source("required", "size: int"), "with a default"),
    "unfit": (source("unfit", "size: int = None"), "size should be"),
    "reserved": (source("reserved", "help: bool = False"), "called help"),
    "preset": (source("preset", more="presets={'a': {'sise': 2}}"), "sise"),
    "slabs": (source("slabs", more="slabs=True"), "Slabs or None"),
}


def wheel(folder, name, code):
    module = f"extra_{name}"
    info, path = f"{module}-1.0.dist-info", folder / f"{module}-1.0-py3-none-any.whl"
    files = {
        f"{module}.py": code,
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: extra-{name}\nVersion: 1.0\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": f"[fewview.methods]\n{name} = {module}\n",
    }
    files[f"{info}/RECORD"] = "".join(f"{each},,\n" for each in (*files, f"{info}/RECORD"))
    with zipfile.ZipFile(path, "w") as archive:
        for member, text in files.items():
            archive.writestr(member, text)
    return path


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python with the packages installed."""
    folder = tmp_path_factory.mktemp("packages")
    sources = SOUND | {name: code for name, (code, _) in BROKEN.items()}
    wheels = [wheel(folder, *each) for each in sources.items()]
    path = os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, "QT_QPA_PLATFORM": "offscreen"}

    def run(*arguments):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stderr
        return done

    options = "--no-index", "--no-deps", "--disable-pip-version-check", "--target", folder / "site"
    run("-m", "pip", "install", *options, *wheels)
    return run


def test_the_command_line_runs_a_sound_one_and_warns_once_of_each_broken_one(python, tmp_path):
    truth = fv.phantoms.shepp_logan((24, 30))
    geometry = fv.ParallelBeam(angles_deg=np.arange(20) * 9, columns=30)
    fv.write(tmp_path / "scan.tif", fv.simulate(truth, geometry, fv.Grid(truth.shape)))
    main = "import sys; from fewview.cli.main import main; sys.exit(main())"
    flags = "--method", "tikhonov", "--weight", "0.1", "-o", tmp_path / "out.tif"
    said = python("-c", main, "reconstruct", tmp_path / "scan.tif", *flags).stderr.splitlines()
    result = fv.read_result(tmp_path / "out.tif")
    assert (result.method, result.parameters["weight"]) == ("tikhonov", 0.1)
    assert fv.metrics.compare(result.image[3:-3], truth)["relative_error"] < 0.4
    for name, (_, word) in BROKEN.items():
        [warning] = [line for line in said if f"extra-{name} " in line]
        assert word in warning
    assert not [line for line in said for name in SOUND if f"extra-{name} " in line]


def test_the_dock_lists_the_sound_ones_even_if_one_was_imported_first(python):
    code = """
import json, extra_landweber, fewview as fv
from fewview.methods.framework.registry import find_method
from fewview.plugin.widgets.method_choice import MethodChoice
listed = MethodChoice().choices
geometry, grid = fv.ParallelBeam(angles_deg=[0, 40, 90], columns=4), fv.Grid((2, 2))
scan = fv.simulate([[0, 1], [2, 3]], geometry, grid)
image = fv.reconstruct(scan, "landweber", grid=grid, iterations=3000).image
print(json.dumps([listed, find_method("sirt").recipe.__module__, image.tolist()]))
"""
    listed, sirt, image = json.loads(python("-c", code).stdout)
    assert {name for name in listed if name.islower()} == {*all_methods(), *SOUND}
    assert sirt == "fewview.methods.sirt"
    np.testing.assert_allclose(image, [[0, 1], [2, 3]], atol=0.01)
