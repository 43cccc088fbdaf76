import gc
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

import fewview as fv
from fewview.phantoms import Ellipse, EllipsePhantom


def plain_joseph(image, geometry, grid):
    """Joseph's method ray by ray, straight from the documented conventions."""
    if image.ndim == 3 and geometry.beam != "cone":
        flat = fv.Grid(grid.shape[1:], grid.spacing[1:], offset=grid.offset[1:])
        return np.stack([plain_joseph(s, geometry.replace(rows=None), flat) for s in image], axis=1)
    data = np.zeros(geometry.shape)
    for view, column in np.ndindex(geometry.views, geometry.columns):
        t = np.deg2rad(geometry.angles_deg[view])
        u = (column - geometry.axis_column) * geometry.column_pitch
        along = np.array([-np.sin(t), np.cos(t)])
        if geometry.beam == "parallel":
            start, ray = u * np.array([np.cos(t), np.sin(t)]), along
        else:
            turned = t + np.deg2rad(geometry.tilt_deg)
            start = -geometry.source_to_axis * along
            ray = geometry.source_to_detector * along + u * np.array(
                [np.cos(turned), np.sin(turned)]
            )
        start, ray = np.array([0, -start[1], start[0]]), np.array([[0, -ray[1], ray[0]]])
        if geometry.beam == "cone":
            ray = ray.repeat(geometry.rows, axis=0)
            ray[:, 0] = (np.arange(geometry.rows) - geometry.centre_row) * geometry.row_pitch
        start, ray = start[-grid.ndim :], ray[:, -grid.ndim :]
        first, step = (start - grid.origin) / grid.spacing, ray / grid.spacing
        major = -1 if abs(step[0, -1]) > abs(step[0, -2]) * (1 + 1e-6) else -2
        times = (np.arange(grid.shape[major]) - first[major]) / step[0, major]
        points = first[:, None, None] + step.T[:, :, None] * times
        sums = map_coordinates(image, points, order=1, mode="grid-constant").sum(axis=1)
        data[view, ..., column] = (
            sums * np.linalg.norm(ray, axis=1) / abs(step[0, major])
        ).squeeze()
    return data


def adjoint_gap(geometry, grid, rng):
    projector = fv.Projector(geometry, grid)
    image, data = rng.standard_normal(grid.shape), rng.standard_normal(geometry.shape)
    projected, spread = projector.forward(image), projector.adjoint(data)
    # The size that the two sums typically have; one of them may be near 0 by chance.
    typical = np.linalg.norm(projected) + 1e-20
    return abs(np.vdot(projected, data) - np.vdot(image, spread)) / typical


def test_kernels_match_the_plain_method(case, rng):
    geometry, grid = case
    image = rng.random(grid.shape)
    expected = plain_joseph(image, geometry, grid)
    found = fv.Projector(geometry, grid).forward(image)
    np.testing.assert_allclose(found, expected, atol=2e-5 * expected.max())


def test_a_projection_in_rounds_is_the_same(case, rng, monkeypatch):
    projector, image = fv.Projector(*case), rng.random(case[1].shape)
    whole = projector.forward(image)
    monkeypatch.setattr("fewview.projectors.packing._WORK_PER_ROUND", 1)
    np.testing.assert_allclose(projector.forward(image), whole, rtol=1e-5)


def test_a_projector_keeps_nothing_of_its_last_call(case, rng):
    geometry, grid = case
    image, data = rng.random(grid.shape), rng.random(geometry.shape)
    projector = fv.Projector(geometry, grid)
    first = projector.forward(image), projector.adjoint(data)
    projector.forward(image * np.nan), projector.adjoint(data * np.nan)
    np.testing.assert_array_equal(projector.forward(image), first[0])
    np.testing.assert_array_equal(projector.adjoint(data), first[1])


def test_a_dropped_projector_frees_its_buffers_without_the_garbage_collector(case):
    projector = fv.Projector(*case)
    pair = weakref.ref(projector._pair)
    gc.disable()
    try:
        del projector
        assert pair() is None
    finally:
        gc.enable()


def test_adjoint_is_the_transpose(case, rng):
    assert adjoint_gap(*case, rng) < 1e-5


@given(
    beam=st.sampled_from(["parallel", "fan", "cone"]),
    shape=st.tuples(*[st.integers(1, 40)] * 3),
    detector=st.tuples(st.integers(1, 50), st.integers(1, 70)),
    pitch=st.tuples(*[st.floats(0.2, 4)] * 2),
    angles=st.lists(st.floats(-400, 400) | st.sampled_from([0, 45, 90]), min_size=1, max_size=4),
    distance=st.floats(1.05, 20),
    stacked=st.booleans(),
)
def test_adjoint_on_any_geometry(beam, shape, detector, pitch, angles, distance, stacked):
    values = {"beam": beam, "angles_deg": angles, "columns": detector[1], "pitch": pitch[1]}
    if beam != "parallel":
        radius = distance * np.hypot(shape[1] + 1, shape[2] + 1) / 2
        values |= {"source_to_axis": radius, "source_to_detector": 1.5 * radius}
    if beam == "cone":
        values |= {"rows": detector[0], "pitch": pitch}
    elif stacked:
        values |= {"rows": shape[0]}
    grid = fv.Grid(shape if "rows" in values else shape[1:], 1)
    assert adjoint_gap(fv.Geometry.from_dict(values), grid, np.random.default_rng(1)) < 2e-5


@pytest.mark.parametrize("beam", ["parallel", "fan", "cone"])
def test_agrees_with_exact_line_integrals(beam):
    values = {"beam": beam, "angles_deg": [0, 31, 90, 200], "columns": 150, "pitch": 0.7}
    if beam != "parallel":
        values |= {"source_to_axis": 150, "source_to_detector": 210, "axis_column": 70.2}
    grid = fv.Grid((100, 131), (0.5, 0.45))
    parts = [Ellipse(1, (3, -2), (22, 15), 25), Ellipse(-0.6, (9, 3), (5, 3), -40)]
    if beam == "cone":
        values |= {"rows": 70}
        grid = fv.Grid((61, 100, 131), (0.55, 0.5, 0.45))
        parts = [Ellipse(1, (3, -2, 2), (22, 15, 12), 25), Ellipse(-0.6, (9, 3, 5), (5, 3, 4), -40)]
    geometry, phantom = fv.Geometry.from_dict(values), EllipsePhantom(parts)
    found = fv.Projector(geometry, grid).forward(phantom.render(grid, oversample=3))
    exact = phantom.project(geometry)
    assert np.linalg.norm(found - exact) < 0.02 * np.linalg.norm(exact)


@pytest.mark.parametrize("width", [8, 9])
@pytest.mark.parametrize("angle", [0, 90, 180, 270])
def test_rays_along_an_axis_sum_whole_lines(width, angle, rng):
    image = rng.random((width, width))
    found = fv.Projector(fv.ParallelBeam(angles_deg=[angle], columns=width)).forward(image)
    np.testing.assert_allclose(found[0], np.rot90(image, -angle // 90).sum(axis=0), rtol=1e-5)


def test_inputs_are_left_alone_and_may_be_strided_or_read_only(case, rng):
    geometry, grid = case
    projector, image = fv.Projector(geometry, grid), rng.random(grid.shape, np.float32)
    expected = projector.forward(image.copy())
    image.flags.writeable = False
    np.testing.assert_array_equal(projector.forward(image), expected)
    np.testing.assert_array_equal(projector.forward(np.asfortranarray(image)), expected)


def test_wrong_shapes_and_a_source_in_the_grid_are_named():
    geometry = fv.FanBeam(angles_deg=[0], columns=9, source_to_axis=20, source_to_detector=30)
    with pytest.raises(ValueError, match="source is inside the grid"):
        fv.Projector(geometry, fv.Grid((40, 40), 1))
    with pytest.raises(ValueError, match="needs a 2D grid"):
        fv.Projector(geometry, fv.Grid((4, 4, 4)))
    with pytest.raises(ValueError, match="one slice per row"):
        fv.Projector(geometry.replace(rows=3), fv.Grid((4, 4, 4)))
    with pytest.raises(ValueError, match=r"shape \(5, 4\), but the grid has shape \(4, 5\)"):
        fv.Projector(geometry, fv.Grid((4, 5))).forward(np.ones((5, 4)))
