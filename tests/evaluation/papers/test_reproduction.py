import csv
import re

import numpy as np
import pytest

import fewview as fv
from fewview.evaluation.papers import lab
from fewview.evaluation.papers.reproduction import PAPERS, reproduce


def stand_in(paper):
    if PAPERS[paper].data_kind == "image":
        return fv.phantoms.abdomen((8, 24, 32)) * 2000 - 1000, fv.Grid((8, 24, 32), 3.0)
    angles = np.arange(120) * 3
    cone = fv.ConeBeam(
        angles_deg=angles, rows=3, columns=32, source_to_axis=90, source_to_detector=120
    )
    return fv.simulate(fv.phantoms.abdomen((3, 32, 32)), cone)


@pytest.mark.parametrize("paper", PAPERS)
def test_a_paper_writes_its_tables_and_figures(paper, tmp_path, monkeypatch):
    monkeypatch.setattr(lab, "QUICK_PIXELS", 8)
    monkeypatch.setattr(lab, "QUICK_ITERATIONS", 0.01)
    fractions = []
    folder = tmp_path / "new" / "folder"
    page = reproduce(
        paper, folder, data=stand_in(paper), quick=True, progress=lambda f, _: fractions.append(f)
    ).read_text(encoding="utf-8")
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    figures, tables = re.findall(r"\]\((.+\.png)\)", page), list(folder.glob("*.csv"))
    assert sorted(figures) == sorted(path.name for path in folder.glob("*.png"))
    assert len(figures) >= 4
    assert len(tables) == page.count("\n## ") >= 3
    for table in tables:
        rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
        assert rows
        assert "nan" not in {value for row in rows for value in row.values()}


@pytest.mark.parametrize(
    ("paper", "data", "words"),
    [
        ("li", None, "li-2014, qi-2015"),
        ("li-2014", "qi-2015", "measured scan"),
        ("hsieh-2019", "li-2014", "volume"),
    ],
)
def test_a_wrong_request_is_refused_before_anything_is_written(paper, data, words, tmp_path):
    with pytest.raises(fv.FewviewError, match=words):
        reproduce(paper, tmp_path / "out", data=data and stand_in(data))
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(fv.FewviewError, match="another folder"):
        reproduce("qi-2015", tmp_path / "file")
