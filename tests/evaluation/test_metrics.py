import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import normalized_root_mse, peak_signal_noise_ratio, structural_similarity

import fewview as fv
from fewview.evaluation import metrics

PERFECT = {"rmse": 0, "mae": 0, "psnr": math.inf, "ssim": 1, "uqi": 1, "relative_error": 0}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def noisy_pair(shape):
    truth = fv.phantoms.shepp_logan(shape) + np.float32(0.5)
    return truth + np.random.default_rng(0).normal(0.02, 0.1, shape).astype(np.float32), truth


@pytest.mark.parametrize("shape", [(40, 57), (58, 20, 24)])
def test_metrics_agree_with_their_definitions(shape, monkeypatch):
    monkeypatch.setattr(metrics, "_SLAB", 100)
    image, truth = noisy_pair(shape)
    (a, both), (_, b) = np.cov(image.ravel(), truth.ravel())
    m, n = image.mean(), truth.mean()
    expected = {
        "rmse": np.sqrt(np.mean((image - truth) ** 2)),
        "mae": np.abs(image - truth).mean(),
        "psnr": peak_signal_noise_ratio(truth, image, data_range=1.5),
        "ssim": structural_similarity(image.astype(float), truth.astype(float), data_range=1),
        "uqi": 4 * both * m * n / ((a + b) * (m**2 + n**2)),
        "relative_error": normalized_root_mse(truth, image),
    }
    assert fv.metrics.compare(image, truth) == pytest.approx(expected, rel=1e-5)


def test_global_ssim_is_one_window_over_everything():
    image, truth = (array.astype(float) for array in noisy_pair((31, 31)))
    one = structural_similarity(
        image, truth, win_size=31, data_range=1, use_sample_covariance=False
    )
    assert fv.metrics.global_ssim(image, truth) == pytest.approx(one)


@given(st.lists(st.integers(1, 9), min_size=2, max_size=3), st.sampled_from([0, 1, -3, None]))
def test_identical_images_are_perfect_however_small_or_flat(shape, value):
    image = np.random.default_rng(0).random(shape) if value is None else np.full(shape, value)
    assert fv.metrics.compare(image, image) == pytest.approx(PERFECT)
    assert not np.isnan(list(fv.metrics.compare(image + 1, image).values())).any()


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_relative_metrics_do_not_depend_on_units(scale):
    image, truth = noisy_pair((30, 30))
    expected = fv.metrics.compare(image, truth)
    expected |= {name: expected[name] * scale for name in ("rmse", "mae")}
    assert fv.metrics.compare(image * scale, truth * scale) == pytest.approx(expected, rel=1e-4)


def test_unsigned_integers_do_not_wrap():
    assert fv.metrics.compare(np.uint8([[1, 5]]), np.uint8([[3, 3]]))["mae"] == 2


def test_a_mask_and_the_map_place_the_damage():
    _, truth = noisy_pair((40, 40))
    image = truth.copy()
    image[30:] = 0
    mask = np.indices(truth.shape)[0] < 25
    assert fv.metrics.compare(image, truth, mask=mask) == pytest.approx(PERFECT)
    assert fv.metrics.ssim_map(image, truth)[34:].max() < 0.1


def test_sections_are_named_by_anatomy():
    _, truth = noisy_pair((10, 12, 14))
    image = truth.copy()
    image[5, 0, 0] += 1
    image[0, 6, 0] += 2
    image[0, 0, 3] += 3
    found = fv.metrics.compare_sections(image, truth, index=(5, 6, 3))
    expected = {"transaxial": 1 / (12 * 14), "coronal": 2 / (10 * 14), "sagittal": 3 / (10 * 12)}
    assert {name: row["mae"] for name, row in found.items()} == pytest.approx(expected)


def test_mcc_is_the_correlation_of_two_masks():
    random = np.random.default_rng(0)
    truth = random.random((600, 700)) < 0.4
    found = truth ^ (random.random(truth.shape) < 0.1)
    expected = np.corrcoef(truth.ravel(), found.ravel())[0, 1]
    assert fv.metrics.mcc(3 + 0.02 * found, 255 * truth) == pytest.approx(expected)
    assert fv.metrics.mcc(np.ones(truth.shape), truth) == 0


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda a: fv.metrics.compare(a, a[:1]), "shape"),
        (lambda a: fv.metrics.compare(a * np.nan, a), "NaN"),
        (lambda a: fv.metrics.compare(a, a, mask=0 * a), "mask is empty"),
        (lambda a: fv.metrics.compare_sections(a, a), "volume"),
        (lambda a: fv.metrics.compare_sections(a[None], a[None], (1, 0, 0)), "index"),
    ],
)
def test_bad_input_is_named(measure, message):
    with pytest.raises(fv.FewviewError, match=message):
        measure(np.ones((8, 8)))
