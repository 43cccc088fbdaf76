import json

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fewview as fv

SOURCE = {"source_to_axis": 100, "source_to_detector": 150}
CONE = fv.ConeBeam(
    angles_deg=[0, 40, 95], rows=4, columns=6, pitch=(0.6, 0.3), tilt_deg=1, **SOURCE
)
FLAT = fv.ParallelBeam(angles_deg=[0, 40, 95], columns=6)


@pytest.mark.parametrize("geometry", [CONE, FLAT, fv.FanBeam(angles_deg=[1], columns=2, **SOURCE)])
def test_a_geometry_survives_json_and_prints_as_its_constructor(geometry):
    assert fv.Geometry.from_dict(json.loads(json.dumps(geometry.to_dict()))) == geometry
    assert eval(repr(geometry), {type(geometry).__name__: type(geometry)}) == geometry
    assert geometry.replace(axis_column=0.1) != geometry
    with pytest.raises(AttributeError):
        geometry.columns = 3


def test_lengths_are_pixels_until_a_pitch_is_known():
    assert FLAT.default_grid().unit == "pixel"
    assert FLAT.replace(axis_column=2).unit == "pixel"
    assert FLAT.replace(pitch=0.1).default_grid() == fv.Grid((6, 6), 0.1)


def test_the_default_grid_has_the_pixels_size_on_the_axis():
    assert CONE.default_grid().shape == (4, 6, 6)
    assert CONE.default_grid().spacing == pytest.approx((0.4, 0.2, 0.2))


def test_the_default_grid_of_a_wide_fan_clears_the_source():
    fan = fv.FanBeam(angles_deg=[0], columns=400, **SOURCE)
    assert fv.Projector(fan).grid.shape[0] > 150


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"angles_deg": []}, "empty"),
        ({"angles_deg": 15}, "one angle per view"),
        ({"angles_deg": [0, np.nan]}, "NaN"),
        ({"columns": 2.5}, "columns must be a whole number"),
        ({"pitch": 0}, "pitch must be greater than 0"),
        ({"pitch": (1, 2, 3)}, "pitch has 3 values"),
        ({"source_to_detector": 50}, "swapped"),
        ({"axis": 3}, "has no axis"),
    ],
)
def test_a_wrong_geometry_is_named(changes, message):
    with pytest.raises(fv.FewviewError, match=message):
        CONE.replace(**changes)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((6, 3)), "does not fit.*axes in that order"),
        (np.ones((3, 7)), "does not fit.*correct the geometry"),
        (np.ones((0, 6)), "empty"),
        (np.where(np.eye(3, 6), np.nan, 1), "3 NaN or infinite"),
        (np.ones((3, 6), complex), "real numbers"),
    ],
)
def test_wrong_data_are_named(data, message):
    with pytest.raises(fv.FewviewError, match=message):
        fv.Scan(data, FLAT)


@pytest.mark.parametrize(
    "views", [slice(None, None, 2), [0, -1], range(0, 3, 2), [True, False, True]]
)
def test_the_geometry_follows_a_selection(views):
    scan = fv.Scan(np.arange(18).reshape(3, 6), FLAT).select(views)
    assert list(scan.geometry.angles_deg) == [0, 95]
    assert list(scan.data[:, 0]) == [0, 12]


@pytest.mark.parametrize("views", [[], slice(0), [3], [0.5]])
def test_a_wrong_selection_is_named(views):
    with pytest.raises(fv.FewviewError, match=r"empty|whole numbers from 0 to 2"):
        fv.Scan(np.ones((3, 6)), FLAT).select(views)


def test_selected_rows_see_the_slices_that_they_saw_before():
    rows = fv.Scan(np.ones(CONE.shape), CONE).select_rows(1, 4)
    expected = CONE.default_grid().coordinates(0)[1:]
    np.testing.assert_allclose(rows.geometry.default_grid().coordinates(0), expected)


def test_a_lazy_scan_is_checked_when_it_is_loaded():
    scan = fv.Scan(da.full((3, 6), np.nan), FLAT).select([0, 1])
    assert scan.is_lazy
    with pytest.raises(fv.FewviewError, match="12 NaN"):
        scan.load()


@given(st.integers(0, 8), st.integers(9, 13), st.integers(1, 4))
def test_a_region_of_a_grid_stays_where_it_was(start, stop, step):
    grid = fv.Grid((5, 13), (2, 0.7), offset=(1, -3))
    region = grid[:, start:stop:step]
    np.testing.assert_allclose(region.coordinates(1), grid.coordinates(1)[start:stop:step])
    assert fv.Grid.from_dict(json.loads(json.dumps(region.to_dict()))) == region


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: fv.Geometry(angles_deg=[0], columns=3), "make a ParallelBeam"),
        (lambda: fv.Scan(np.ones(FLAT.shape), FLAT).replace(axis_column=2), "with_geometry"),
        (lambda: fv.Scan(np.ones(CONE.shape), CONE).select_rows(0.5, 2), "whole numbers"),
    ],
)
def test_a_likely_mistake_has_a_remedy(mistake, message):
    with pytest.raises(fv.FewviewError, match=message):
        mistake()
