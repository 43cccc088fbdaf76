import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fewview as fv
from fewview.projectors.fourier import FourierProjector

GRID = fv.Grid((9, 12), (1.1, 0.8), offset=(0.7, -0.4))


def beam(columns=31, pitch=0.7, rows=None):
    angles = [0, 20, 45, 90, 133, 270]
    axis = columns / 2 + 0.3
    return fv.ParallelBeam(
        angles_deg=angles, columns=columns, pitch=pitch, rows=rows, axis_column=axis
    )


def test_the_spectra_are_the_direct_sum():
    geometry, image = beam(), np.random.default_rng(0).random(GRID.shape, np.float32)
    projector = FourierProjector(geometry, GRID)
    views = projector.forward(image)
    y, x = -GRID.coordinates(0)[:, None], GRID.coordinates(1)
    offsets = (np.arange(geometry.columns) - geometry.axis_column) * geometry.pitch
    for view, angle in zip(views, np.deg2rad(geometry.angles_deg), strict=True):
        across = x * np.cos(angle) + y * np.sin(angle)
        half_width = max(0.8 * abs(np.cos(angle)), 1.1 * abs(np.sin(angle)))
        for frequency in projector.frequencies:
            expected = np.sum(image * np.exp(-2j * np.pi * frequency * across))
            expected *= 1.1 * 0.8 * np.sinc(frequency * half_width) ** 2
            found = np.sum(view * np.exp(-2j * np.pi * frequency * offsets)) * geometry.pitch
            assert found == pytest.approx(expected, abs=2e-5)


def test_it_agrees_with_exact_line_integrals():
    grid, geometry = fv.Grid((90, 120), 0.2), beam(128, 0.2)
    phantom = fv.phantoms.ellipses("abdomen", grid)
    found = FourierProjector(geometry, grid).forward(phantom.render(grid, 4))
    exact = phantom.project(geometry)
    assert np.linalg.norm(found - exact) < 0.01 * np.linalg.norm(exact)


@given(st.integers(3, 40), st.floats(0.3, 2), st.sampled_from([None, 2]))
def test_the_adjoint_is_the_transpose(columns, pitch, rows):
    geometry, random = beam(columns, pitch, rows), np.random.default_rng(columns)
    grid = GRID if rows is None else fv.Grid((rows, 7, 6))
    image, data = random.random(grid.shape, np.float32), random.random(geometry.shape, np.float32)
    projector = FourierProjector(geometry, grid)
    forward, back = np.vdot(projector.forward(image), data), np.vdot(image, projector.adjoint(data))
    assert forward == pytest.approx(back, rel=1e-5)


def test_the_convolution_is_the_normal_operator():
    projector = FourierProjector(beam(), GRID)
    image = np.random.default_rng(1).standard_normal(GRID.shape, np.float32)
    weights = 0.1 + projector.frequencies
    expected = projector.adjoint(projector.forward(image), weights=weights)
    np.testing.assert_allclose(projector.normal(weights)(image), expected, atol=2e-5)


@pytest.mark.parametrize("shape", [(1024, 5), (3, 2048), (9000, 4)])
def test_the_quick_one_serves_a_wide_grid(shape):
    geometry, grid = beam(max(shape), 1.0), fv.Grid(shape)
    image = np.random.default_rng(0).random(shape, np.float32)
    quick, exact = (FourierProjector(geometry, grid, quick=quick) for quick in (True, False))
    views = exact.forward(image)
    np.testing.assert_allclose(quick.forward(image), views, atol=3e-3 * views.max())
    np.testing.assert_allclose(quick.adjoint(views), exact.adjoint(views), atol=3e-3 * views.max())
