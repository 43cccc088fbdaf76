import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fewview as fv
from fewview.prepare import choose_views, reverse_direction


@pytest.fixture(scope="module")
def scan_at(beam):
    def make(kind, angles):
        geometry = beam(kind, 1, columns=1, angles_deg=angles)
        return fv.Scan(geometry.angles_deg[:, None], geometry)

    return make


@pytest.mark.parametrize(
    ("kind", "angles", "choice", "expected"),
    [
        ("fan", np.arange(721) / 2, {"count": 15}, range(0, 360, 24)),
        ("fan", np.arange(721) / 2, {"every": 48}, range(0, 360, 24)),
        ("fan", np.arange(721) / 2, {"count": 4, "arc": (0, 360)}, [0, 90, 180, 270]),
        ("fan", -np.arange(360), {"count": 3}, [0, -120, -240]),
        ("fan", np.arange(201), {"count": 5}, [0, 50, 100, 150, 200]),
        ("fan", np.arange(0, 360, 30), {"arc": (300, 60)}, [0, 30, 60, 300, 330]),
        ("fan", np.arange(360), {"arc": (-60, 60), "count": 3}, [0, 60, 300]),
        ("fan", np.arange(720), {"count": 4}, None),
        ("parallel", np.arange(-90, 91), {"count": 4}, [-90, -45, 0, 45]),
        ("parallel", np.arange(180), {"count": 4}, [0, 45, 90, 135]),
        ("parallel", [10], {"count": 1}, [10]),
    ],
)
def test_the_views_chosen(scan_at, kind, angles, choice, expected):
    chosen = choose_views(scan_at(kind, angles), **choice)
    np.testing.assert_array_equal(chosen.data[:, 0], chosen.geometry.angles_deg)
    if expected is None:
        assert sorted(chosen.geometry.angles_deg % 360) == [0, 90, 180, 270]
    else:
        assert chosen.geometry.angles_deg.tolist() == list(expected)


@given(st.lists(st.integers(-170, 170), min_size=1, max_size=40, unique=True), st.data())
def test_any_angles_give_as_many_different_views_as_asked(scan_at, angles, data):
    count = data.draw(st.integers(1, len(angles)))
    assert len(set(choose_views(scan_at("fan", angles), count).geometry.angles_deg)) == count


def test_reversing_restores_a_scan_that_turned_the_other_way(beam, body):
    geometry = beam("fan", 12)
    backwards = geometry.replace(angles_deg=-geometry.angles_deg)
    scan = reverse_direction(fv.Scan(body().project(backwards), geometry))
    np.testing.assert_array_equal(scan.data, body().project(scan.geometry))


@pytest.mark.parametrize(
    ("choice", "message"),
    [({"count": 91}, "at most"), ({"every": 0}, "every"), ({"arc": (100, 120)}, "No view")],
)
def test_bad_input_is_named(scan_at, choice, message):
    with pytest.raises(fv.FewviewError, match=message):
        choose_views(scan_at("fan", np.arange(90)), **choice)


@pytest.mark.parametrize("count", [2, 4, 9, 12, 30, 90])
@pytest.mark.parametrize(
    "angles", [np.arange(360), -np.arange(361), np.arange(375) * 0.96, np.arange(-20, 250)]
)
def test_parallel_views_are_spread_over_the_directions(scan_at, angles, count):
    directions = np.sort(choose_views(scan_at("parallel", angles), count).data[:, 0] % 180)
    steps = np.diff(directions, append=directions[0] + 180)
    assert len(steps) == count
    assert steps.min() > 0.5 * 180 / count


def test_opposite_views_come_last_unless_each_shows_one_half(scan_at, beam):
    chosen = choose_views(scan_at("parallel", np.arange(0, 360, 30)), 8).geometry.angles_deg
    assert len(set(chosen)) == 8
    assert len(set(chosen % 180)) == 6
    offset = beam("parallel", 360, axis_column=10)
    chosen = choose_views(fv.Scan(np.zeros(offset.shape), offset), 4).geometry.angles_deg
    assert chosen.tolist() == [17, 107, 197, 287]
