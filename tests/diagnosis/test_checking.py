import numpy as np
import pytest

import fewview as fv
from fewview.diagnosis import table
from fewview.diagnosis.checking import check_and_repair
from fewview.model.finding import UNEXPLAINED, Evidence

GEOMETRY = fv.ParallelBeam(angles_deg=[0, 50, 100], columns=8)
SCAN = fv.Scan(np.full((3, 8), 2.0), GEOMETRY)


def above(limit, **fields):
    def find(sample):
        if sample.data.max() > limit:
            return fv.Finding(code=f"above-{limit}", cause="High.", remedy="Lower it.", **fields)
        return None

    return table.Check(find)


def lowered(scan):
    return scan.replace(data=scan.data - 1)


def test_later_checks_see_the_fix_or_are_skipped(monkeypatch):
    checks = [above(1.5, fix=lowered), above(1.2), above(0.5), above(0.1)]
    monkeypatch.setattr(table, "CHECKS", checks)
    assert [finding.code for finding in fv.check(SCAN)] == ["above-1.5", "above-0.5"]


@pytest.mark.parametrize(
    ("method", "repair", "certain", "value"),
    [("auto", True, True, 0), ("auto", False, True, 2), ("tv", True, True, 2), ("auto", 1, 0, 2)],
)
def test_only_auto_repairs_and_nothing_that_rests_on_a_doubt(
    monkeypatch, method, repair, certain, value
):
    checks = [above(1.5, fix=lowered, certain=certain), above(0.5, fix=lowered, certain=True)]
    monkeypatch.setattr(table, "CHECKS", checks)
    scan, _, findings = check_and_repair(SCAN, method, repair=repair)
    assert (scan.data == value).all()
    assert [finding.repaired for finding in findings] == [value == 0] * 2


@pytest.mark.parametrize("name", ["a.h5", "a.tif", "a.zarr"])
def test_findings_survive_saving(tmp_path, name):
    curve = Evidence(x_label="View", y_label="Sum", x=range(3), y=[1, 0, 1], marked=[1])
    changes = {"geometry": {"axis_column": 3.25}}
    findings = [
        fv.Finding(code="a", cause="A.", remedy="Do.", fix=lowered, evidence=curve),
        fv.Finding(code="b", cause="B.", remedy="Do.", changes=changes, repaired=True),
    ]
    grid = GEOMETRY.default_grid()
    result = fv.Result(image=np.ones(grid.shape), grid=grid, geometry=GEOMETRY, method="auto")
    fv.write(tmp_path / name, result.with_findings(findings))
    back = fv.read_result(tmp_path / name)
    assert back.findings == findings
    assert back.report["warnings"] == ["A. Do."]


@pytest.mark.parametrize("repaired", [True, False])
def test_a_warning_without_a_cause_gives_way_to_one_with(repaired):
    grid, doubt = GEOMETRY.default_grid(), f"{UNEXPLAINED} by 40%."
    result = fv.Result(
        image=np.ones(grid.shape),
        grid=grid,
        geometry=GEOMETRY,
        method="auto",
        report={"warnings": [doubt]},
    )
    finding = fv.Finding(code="a", cause="A.", remedy="Do.", repaired=repaired)
    assert result.with_findings([finding]).report["warnings"] == [doubt if repaired else "A. Do."]
