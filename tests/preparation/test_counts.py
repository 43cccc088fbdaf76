import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import fewview as fv
from fewview.prepare import looks_like_counts, open_beam, to_line_integrals

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def exposure():
    random = np.random.default_rng(0)
    view, row, column = np.indices((6, 7, 30))
    integrals = 0.1 * view + 0.05 * row + 0.02 * column
    flat, dark = random.uniform(3000, 4000, (7, 30)), random.uniform(90, 110, (7, 30))
    return integrals, dark + (flat - dark) * np.exp(-integrals), flat, dark


def test_stacks_of_flats_and_darks_are_averaged(exposure):
    integrals, counts, flat, dark = exposure
    found, repaired = to_line_integrals(counts, [flat - 50, flat + 50], [dark - 5, dark + 5])
    np.testing.assert_allclose(found, integrals, atol=1e-5)
    assert (found.dtype, repaired) == (np.float32, 0)


def test_values_without_a_logarithm_are_interpolated_and_counted(exposure):
    integrals, counts, flat, dark = exposure
    counts[0, 1, [3, 4, 9, 12]] = 0, np.nan, np.inf, 50
    counts[1, 3] = 0
    counts[4] = 0
    flat[5, 20] = dark[5, 20]
    original = counts.copy()
    found, repaired = to_line_integrals(counts, flat, dark)
    np.testing.assert_allclose(found, integrals, atol=1e-5)
    assert repaired == 4 + 30 + 7 * 30 + 5
    np.testing.assert_array_equal(counts, original)


def test_unsigned_counts_below_the_dark_field_do_not_wrap():
    found, repaired = to_line_integrals(np.uint16([[600, 90, 600]]), 1100, np.uint16(100))
    np.testing.assert_allclose(found, np.log(2), rtol=1e-6)
    assert repaired == 1


@given(arrays(np.float32, (3, 4, 5)))
def test_any_counts_give_finite_values(counts):
    counts[1, 2, 3] = 50
    assert np.isfinite(to_line_integrals(counts, 100, 1)[0]).all()


@pytest.mark.parametrize("with_flat", [True, False])
def test_lazy_counts_stay_lazy_and_agree(exposure, with_flat):
    _, counts, flat, dark = exposure
    counts[2, 2, 10] = 0
    flat = flat if with_flat else None
    lazy, _ = to_line_integrals(da.from_array(counts, (2, 3, 10)), flat, dark)
    np.testing.assert_array_equal(lazy.compute(), to_line_integrals(counts, flat, dark)[0])


def test_the_open_beam_is_found_with_one_side_covered(beam, body):
    integrals = body().project(beam("cone", 20, axis_column=25))
    counts = np.random.default_rng(0).poisson(5000 * np.exp(-integrals))
    assert open_beam(counts) == pytest.approx(5000, rel=0.003)
    scan = fv.prepare.from_counts(counts + 200, beam("cone", 20), dark=200)
    assert np.mean(scan.data - integrals) == pytest.approx(0, abs=0.005)


@given(st.sampled_from([30, 100, 170]), st.sampled_from([0.1, 1]))
def test_counts_are_told_from_line_integrals(beam, body, width, density):
    integrals = density * body(width).project(beam("parallel", 20))
    assert looks_like_counts(np.uint16(40000 * np.exp(-integrals)))
    assert looks_like_counts(np.exp(-integrals))
    assert not looks_like_counts(integrals + 0.4)
    if width < 128:
        assert not looks_like_counts(np.uint16(1250 + 50000 * integrals / integrals.max()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((3, 8)), 10, 100), "swapped"),
        ((np.ones((3, 8)), np.ones(7)), "flat field has shape"),
        ((np.zeros((3, 8)), 100), "No count"),
        ((np.zeros((3, 8)),), "no open beam"),
        ((np.ones(8),), "view, column"),
        ((np.ones((3, 8), complex),), "real numbers"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(fv.FewviewError, match=message):
        to_line_integrals(*arguments)
