import numpy as np
import pytest
from skimage.data import shepp_logan_phantom

import fewview as fv
from fewview.simulation.phantoms import LARGEST_LESION, PHANTOMS
from fewview.simulation.samples import SAMPLES


@pytest.mark.parametrize("shape", [(64, 64), (45, 80), (32, 48, 40)])
@pytest.mark.parametrize("draw", [fv.phantoms.shepp_logan, fv.phantoms.abdomen])
def test_values_run_exactly_from_0_to_1(draw, shape):
    image = draw(shape)
    assert (image.shape, image.dtype, image.min(), image.max()) == (shape, np.float32, 0, 1)


def test_shepp_logan_is_the_one_in_scikit_image():
    differs = np.abs(fv.phantoms.shepp_logan((400, 400)) - shepp_logan_phantom()) > 0.01
    assert differs.mean() < 0.007


@pytest.mark.parametrize(
    ("size", "counts", "without_ear"),
    [
        (256, [31276, 2040, 52, 24308, 52, 154, 2040, 5614], 39820.370),
        (512, [125568, 8152, 198, 97249, 198, 637, 8120, 22022], 159452.225),
    ],
)
def test_forbild_has_the_pixel_counts_of_other_implementations(size, counts, without_ear):
    values, found = np.unique(fv.phantoms.forbild((size, size)), return_counts=True)
    np.testing.assert_allclose(values, [0, 1.045, 1.0475, 1.05, 1.0525, 1.055, 1.06, 1.8], 1e-6)
    assert found.tolist() == counts
    plain = fv.phantoms.forbild((size, size), ear=False)
    assert plain.sum(dtype=float) == pytest.approx(without_ear, abs=0.02)


def test_forbild_dots_add_their_area():
    grid = fv.Grid((256, 256), 0.1)
    geometry = fv.ParallelBeam(angles_deg=[90], columns=8000, pitch=0.0005)
    dotted, plain = (
        fv.phantoms.ellipses("forbild", grid, resolution=dots).project(geometry)
        for dots in (True, False)
    )
    area = 20 * np.pi / 4 * np.sum(np.square([0.0357, 0.0312, 0.0278, 0.025]))
    assert (dotted - plain).sum() * 0.0005 == pytest.approx(0.75 * area, rel=0.005)


@pytest.mark.parametrize("name", PHANTOMS)
def test_exact_line_integrals_belong_to_the_image(name):
    grid = fv.Grid((300, 360), 0.5)
    geometry = fv.ParallelBeam(angles_deg=[0, 20, 90, 125], columns=200)
    phantom = fv.phantoms.ellipses(name, grid)
    exact = phantom.project(geometry)
    projected = fv.Projector(geometry, grid).forward(phantom.render(grid, 2))
    assert np.linalg.norm(exact - projected) < 0.012 * np.linalg.norm(exact)


@pytest.mark.parametrize("size", [0.03, LARGEST_LESION])
def test_the_lesion_has_its_size_and_lies_in_plain_liver(size):
    healthy, ill = (fv.phantoms.abdomen((400, 400), lesion=d) for d in (0, size))
    changed = healthy != ill
    assert changed.sum() == pytest.approx(np.pi * (200 * size) ** 2, rel=0.05)
    np.testing.assert_allclose(healthy[changed], 0.6)
    np.testing.assert_allclose(ill[changed], 0.45)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_is_a_whole_physical_scan_of_its_truth(name):
    truth, grid, scan = fv.phantoms.sample(name)
    assert grid == scan.geometry.default_grid()
    assert "warnings" not in scan.provenance
    assert np.abs(scan.data[..., [0, -1]]).max() < 0.01
    projected = fv.Projector(scan.geometry, grid).forward(truth)
    assert np.linalg.norm(projected - scan.data) < 0.06 * np.linalg.norm(scan.data)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fv.phantoms.shepp_logan(64), "shape"),
        (lambda: fv.phantoms.shepp_logan((8, 8), oversample=0), "oversample"),
        (lambda: fv.phantoms.abdomen((8, 8), lesion=0.5), "lesion"),
        (lambda: fv.phantoms.ellipses("head", fv.Grid((8, 8))), "shepp-logan"),
        (lambda: fv.phantoms.ellipses("forbild", fv.Grid((8, 8)), lesion=0.1), "no option lesion"),
        (lambda: fv.phantoms.sample("head"), "head-2d"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(fv.FewviewError, match=message):
        make()
