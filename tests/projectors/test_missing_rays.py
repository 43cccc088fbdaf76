import numpy as np
import pytest

import fewview as fv
from fewview.phantoms import Ellipse, EllipsePhantom
from fewview.projectors.backprojection import filtered_back_projection

FAN = {"source_to_axis": 100, "source_to_detector": 160, "pitch": 0.8}
GRID = fv.Grid((90, 111), 0.5)
BODY = EllipsePhantom([Ellipse(0.02, (2, -1), (22, 17), 25), Ellipse(0.01, (9, 4), (5, 3), -40)])
TURN = np.arange(0, 360, 0.75)


def without(*gaps):
    return TURN[np.all([(TURN - start) % 360 > width for start, width in gaps], axis=0)]


def filled_in(phantom, geometry, grid):
    return filtered_back_projection(phantom.project(geometry), geometry, grid, fill_in=True)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


EVERY_LINE_SEEN = {
    "two gaps": fv.FanBeam(angles_deg=without((340, 40), (70, 30)), columns=120, **FAN),
    "three gaps": fv.FanBeam(angles_deg=without((0, 25), (120, 12), (240, 20)), columns=120, **FAN),
    "a small offset": fv.FanBeam(angles_deg=TURN, columns=92, axis_column=37.2, **FAN),
    "a small offset of parallel rays": fv.ParallelBeam(
        angles_deg=TURN, columns=92, pitch=0.5, axis_column=54
    ),
    "the axis near the edge": fv.FanBeam(angles_deg=TURN, columns=64, axis_column=57.6, **FAN),
}


@pytest.mark.parametrize("name", EVERY_LINE_SEEN)
def test_opposite_rays_stand_in_for_missing_ones(name):
    image, truth = filled_in(BODY, EVERY_LINE_SEEN[name], GRID), BODY.render(GRID, oversample=4)
    assert error(image, truth) < 0.06
    assert np.median(np.abs(image - truth)[truth > 0]) < 0.005 * 0.02


def test_an_offset_detector_with_a_gap_keeps_its_values():
    geometry = fv.FanBeam(angles_deg=without((50, 12)), columns=70, axis_column=12.3, **FAN)
    assert error(filled_in(BODY, geometry, GRID), BODY.render(GRID, oversample=4)) < 0.1


@pytest.mark.parametrize("rows", [None, 12])
def test_an_interior_scan_has_no_bright_rim(rows):
    values = {"angles_deg": TURN[::4], "columns": 60, **FAN}
    geometry = fv.FanBeam(**values) if rows is None else fv.ConeBeam(rows=rows, **values)
    body = EllipsePhantom([Ellipse(0.02, (2, -1, 0), (24, 21, 90), 25)])
    grid = geometry.default_grid()
    image = filled_in(body, geometry, grid)
    in_view = np.hypot(*np.meshgrid(grid.coordinates(-1), grid.coordinates(-2))) < 14
    np.testing.assert_allclose((image if rows is None else image[5])[in_view], 0.02, rtol=0.1)


def test_a_tilted_slab_is_level_along_its_length():
    slab = EllipsePhantom([Ellipse(0.02, (0, 0), (150, 6), 0)])
    geometry = fv.ParallelBeam(angles_deg=np.linspace(-60, 60, 61), columns=64, pitch=0.5)
    image = filled_in(slab, geometry, geometry.default_grid())
    assert np.ptp(image[31, 2:-2]) < 0.1 * 0.02


@pytest.mark.parametrize(
    "geometry",
    [
        fv.FanBeam(angles_deg=TURN, columns=130, axis_column=60, **FAN),
        fv.FanBeam(angles_deg=without((10, 130)), columns=130, **FAN),
        fv.FanBeam(angles_deg=without((10, 2), (99, 2)), columns=130, **FAN),
        fv.ParallelBeam(angles_deg=without((10, 30), (99, 30)), columns=110, pitch=0.5),
    ],
)
def test_nothing_is_filled_in_where_nothing_is_missing(geometry):
    data = fv.simulate(BODY, geometry, photons=500).data + np.float32(0.02)
    plain = filtered_back_projection(data, geometry, GRID)
    np.testing.assert_array_equal(
        filtered_back_projection(data, geometry, GRID, fill_in=True), plain
    )


def test_the_default_grid_covers_a_half_acquisition():
    geometry = fv.ParallelBeam(angles_deg=TURN, columns=60, pitch=0.5, axis_column=51.3)
    result = fv.reconstruct(fv.simulate(BODY, geometry), "fbp")
    assert result.grid.shape == (104, 104)
    assert error(result.image, BODY.render(result.grid, oversample=4)) < 0.06
    assert geometry[:240].default_grid().shape == (60, 60)
    assert geometry.replace(axis_column=33).default_grid().shape == (60, 60)
