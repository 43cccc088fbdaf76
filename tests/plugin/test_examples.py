"""The scripts in docs/examples, as they stand."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fewview as fv


@pytest.fixture
def example(viewer, monkeypatch, tmp_path):
    monkeypatch.setattr("napari.Viewer", lambda: viewer)
    monkeypatch.setattr("napari.run", lambda: None)
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / name))


def test_the_comparison(example):
    psnr = example("comparison.py")["psnr"]
    assert psnr["fbp"] < psnr["sirt"] < psnr["auto"]


def test_the_volume(viewer, example):
    viewer.show()
    names = example("volume.py")
    result = fv.read_result("abdomen.tif")
    truth = names["phantom"].render(result.grid, 2)
    assert fv.metrics.compare(result.image, truth)["relative_error"] < 0.15
    lit = np.asarray(Image.open("abdomen.png").convert("L")) > 40
    assert 0.05 < lit.mean() < 0.8


def test_the_follow_up(example):
    names = example("follow_up.py")
    alone, helped = names["psnr"].values()
    assert helped > alone + 2
    growth = names["truth"].data - names["prior"].data
    found = names["helped"].data - names["prior"].data
    assert found[growth < 0].sum() > growth.sum() * 1.3
    assert found[growth < 0].sum() < growth.sum() * 0.5
