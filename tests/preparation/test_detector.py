import numpy as np
import pytest

import fewview as fv
from fewview import prepare
from fewview.projectors.backprojection import filtered_back_projection


@pytest.fixture
def cone(beam, body):
    geometry = beam("cone", 4, rows=95, columns=255, axis_column=120.3, centre_row=40.5)
    return fv.simulate(body(), geometry).replace(photons=100)


def test_cropped_data_are_those_of_the_new_geometry(cone, body):
    cropped = prepare.crop(cone, columns=(30, None), rows=(11, 60))
    assert cropped.data.shape == (4, 49, 225)
    np.testing.assert_allclose(cropped.data, body().project(cropped.geometry), atol=1e-5)


@pytest.mark.parametrize(("factor", "shape"), [(2, (47, 127)), ((4, 3), (23, 85))])
def test_binned_data_fit_the_new_geometry_better_than_a_shifted_one(cone, body, factor, shape):
    binned = prepare.bin_pixels(cone, factor)
    assert binned.data.shape[1:] == shape
    assert binned.photons == 100 * np.prod(np.broadcast_to(factor, 2))

    def misfit(name, shift):
        geometry = binned.geometry.replace(**{name: getattr(binned.geometry, name) + shift})
        return np.abs(body().project(geometry) - binned.data).mean()

    for name in ("axis_column", "centre_row"):
        assert misfit(name, 0) < min(misfit(name, -0.15), misfit(name, 0.15))


def test_binning_keeps_lengths_in_original_pixels():
    scan = fv.Scan(np.ones((3, 2, 8)), fv.ParallelBeam(angles_deg=[0, 1, 2], rows=2, columns=8))
    geometry = prepare.bin_pixels(scan, 4).geometry
    assert (geometry.shape, geometry.pitch, geometry.unit) == ((3, 1, 2), (2, 4), "pixel")


def test_padding_takes_the_bright_rim_off_a_truncated_scan(beam, body):
    scan = fv.simulate(body(190), beam("parallel", 120, 180))
    grid = scan.geometry.default_grid()
    inside = np.hypot(*np.meshgrid(grid.coordinates(0), grid.coordinates(1))) < 62
    plain = filtered_back_projection(scan.data, scan.geometry, grid)  # fbp pads by itself
    before, after = (
        fv.metrics.compare(image, body(190).render(grid, 2), mask=inside)["rmse"]
        for image in (plain, fv.reconstruct(prepare.pad(scan), "fbp", grid=grid).image)
    )
    assert after < 0.5 * before


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda scan: prepare.crop(scan, columns=(10, 10)), "columns"),
        (lambda scan: prepare.crop(scan, columns=5), "columns"),
        (lambda scan: prepare.crop(scan, rows=(0, 96)), "rows"),
        (lambda scan: prepare.bin_pixels(scan, 1.5), "factor"),
        (lambda scan: prepare.bin_pixels(scan, 256), "factor"),
        (lambda scan: prepare.pad(scan, 100), "fraction"),
    ],
)
def test_bad_input_is_named(cone, step, message):
    with pytest.raises(fv.FewviewError, match=message):
        step(cone)
