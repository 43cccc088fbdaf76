import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fewview as fv
from fewview.phantoms import Ellipse, EllipsePhantom

ANGLES = [0, 37, 90, 200.5]
DISTANCES = {"source_to_axis": 90, "source_to_detector": 140}
LOPSIDED = EllipsePhantom(
    [
        Ellipse(1.0, (2, -3, 1), (17, 11, 8), 25),
        Ellipse(0.7, (-5, 1, -2), (6, 4, 5), -50, cuts=[(2, 30), (1, 250)]),
    ]
)


def test_a_disc_has_the_chords_of_pythagoras():
    geometry = fv.ParallelBeam(angles_deg=[0, 90], columns=21, pitch=1.0, axis_column=9)
    data = EllipsePhantom([Ellipse(0.5, (3, -2), (5, 5))]).project(geometry)
    for view, centre in zip(data, (9 + 3, 9 - 2), strict=True):
        expected = np.sqrt(np.maximum(25 - (np.arange(21) - centre) ** 2, 0))
        np.testing.assert_allclose(view, expected, atol=1e-6)


def test_x_points_right_y_up_and_z_along_the_slices():
    volume = EllipsePhantom([Ellipse(1, (2, 3, 1), (0.4, 0.4, 0.4))]).render(fv.Grid((5, 9, 7)))
    assert np.argwhere(volume).tolist() == [[3, 1, 5]]


@pytest.mark.parametrize(
    "geometry",
    [
        fv.ParallelBeam(angles_deg=ANGLES, columns=50, axis_column=22.3),
        fv.FanBeam(angles_deg=ANGLES, columns=70, tilt_deg=4, **DISTANCES),
        fv.ParallelBeam(angles_deg=ANGLES, columns=50, rows=40),
        fv.FanBeam(angles_deg=ANGLES, columns=70, rows=40, **DISTANCES),
        fv.ConeBeam(angles_deg=ANGLES, columns=70, rows=31, centre_row=12.5, **DISTANCES),
    ],
    ids=lambda geometry: f"{geometry.beam}-{geometry.rows}",
)
def test_line_integrals_agree_with_projecting_the_rendered_phantom(geometry):
    grid = fv.Grid((80, 100) if geometry.rows is None else (40, 80, 100), 0.5)
    exact = LOPSIDED.project(geometry, grid)
    projected = fv.Projector(geometry, grid).forward(LOPSIDED.render(grid, oversample=2))
    assert np.linalg.norm(projected - exact) < 0.025 * np.linalg.norm(exact)


@given(st.floats(0.5, 2), st.floats(0.5, 2), st.floats(0.5, 2))
def test_stretching_a_phantom_is_shrinking_its_grid(x, y, z):
    shape, offset = (9, 31, 41), np.array([0.013, 0.027, 0.041])
    grid = fv.Grid(shape, (z, y, x), offset=offset * (z, y, x))
    expected = 3 * LOPSIDED.render(fv.Grid(shape, offset=offset))
    np.testing.assert_allclose(LOPSIDED.scaled((x, y, z), 3).render(grid), expected, rtol=1e-6)


def test_oversampling_gives_the_volume_of_an_ellipsoid():
    volume = EllipsePhantom([Ellipse(1, (0.2, 0, 0), (4, 3, 2), 30)]).render(fv.Grid((6, 9, 11)), 6)
    assert volume.sum() == pytest.approx(4 / 3 * np.pi * 24, rel=0.003)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Ellipse(1, (0, 0), (1, 0)), "semi_axes"),
        (lambda: Ellipse(1, 0, (1, 1)), "centre"),
        (lambda: Ellipse(1, (0, 0), (1, 1), cuts=[1]), "cuts"),
        (lambda: EllipsePhantom([]), "at least one"),
        (lambda: LOPSIDED.render((8, 8)), "Grid"),
        (lambda: LOPSIDED.render(fv.Grid((10**5,) * 3)), "memory"),
        (
            lambda: LOPSIDED.scaled(20).project(fv.FanBeam(angles_deg=[0], columns=4, **DISTANCES)),
            "source passes through",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(fv.FewviewError, match=message):
        make()
