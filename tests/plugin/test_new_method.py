"""The manual's recipe for adding a method."""

import runpy
from pathlib import Path

import fewview as fv
from fewview.cli.main import main
from fewview.methods.framework import registry

ROOT = Path(__file__).parents[2]


def test_a_method_in_one_file_appears_everywhere(monkeypatch, tmp_path, dock):
    monkeypatch.setattr(registry, "_registered", registry.all_methods())
    runpy.run_path(str(ROOT / "docs" / "examples" / "tikhonov.py"))

    truth, grid, scan = fv.phantoms.sample("head-2d")
    fv.write(tmp_path / "scan.tif", scan)
    flags = ["--method", "tikhonov", "--weight", "0.01", "-o", str(tmp_path / "out.tif")]
    assert main(["reconstruct", str(tmp_path / "scan.tif"), *flags]) == 0
    assert fv.read_result(tmp_path / "out.tif").parameters["weight"] == 0.01
    image = fv.reconstruct(scan, "tikhonov", grid=grid).image
    assert fv.metrics.compare(image, truth)["relative_error"] < 0.5

    reference = runpy.run_path(str(ROOT / "docs" / "generate.py"))["on_page_markdown"]
    assert "## `tikhonov`" in reference("<!-- methods -->")

    assert "tikhonov" in dock("Reconstruct").method.choices
