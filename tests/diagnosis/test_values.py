"""Each fault is put into exact line integrals; the fix must bring those back."""

import dask.array as da
import numpy as np
import pytest

import fewview as fv
from fewview.diagnosis.air import air_offset
from fewview.diagnosis.sample import Sample
from fewview.diagnosis.stripes import bad_columns
from fewview.diagnosis.too_wide import too_wide
from fewview.phantoms import Ellipse, EllipsePhantom

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PHOTONS = 40_000
PARTS = [
    Ellipse(0.02, (2, -1), (36, 27), 20),
    Ellipse(0.015, (-12, 6), (7, 4), 50),
    Ellipse(-0.012, (14, -5), (6, 8)),
    Ellipse(0.01, (3, 14), (3, 3)),
]
PARALLEL = fv.ParallelBeam(angles_deg=np.arange(40) * 4.5, columns=90, pitch=1, axis_column=45.2)
DISTANCES = {"source_to_axis": 220, "source_to_detector": 440}
FAN = fv.FanBeam(angles_deg=np.arange(60) * 6, columns=90, pitch=2, **DISTANCES)
STACK = PARALLEL.replace(rows=6)
every_beam = pytest.mark.parametrize("geometry", [PARALLEL, FAN, STACK], ids=["par", "fan", "3d"])


def exact(geometry, parts=PARTS):
    moved = (geometry.replace(axis_column=geometry.axis_column + s) for s in (-1 / 3, 0, 1 / 3))
    return np.mean([EllipsePhantom(parts).project(part) for part in moved], axis=0, dtype=float)


def counted(integrals, photons=PHOTONS):
    return np.random.default_rng(3).poisson(photons * np.exp(-integrals)).astype(float)


def measured(geometry, parts=PARTS):
    return np.log(PHOTONS / counted(exact(geometry, parts)))


def only(code, scan):
    findings = fv.check(scan)
    assert [finding.code for finding in findings] == [code]
    return findings[0]


def fixed(code, data, geometry):
    """The finding and the fixed scan, which is sound, and the same from a lazy scan."""
    scan = fv.Scan(data, geometry)
    before, finding = scan.data.copy(), only(code, scan)
    after = finding.fix(scan)
    lazy = finding.fix(scan.replace(data=da.from_array(scan.data, chunks=16)))
    assert lazy.is_lazy
    np.testing.assert_allclose(lazy.load().data, after.data, atol=1e-5)
    np.testing.assert_array_equal(scan.data, before)
    assert not fv.check(after)
    return finding, after


@pytest.mark.parametrize(("geometry", "open_beam"), [(PARALLEL, 1), (STACK, 4.4), (FAN, 30_000)])
def test_counts_get_their_logarithm(geometry, open_beam):
    clean = measured(geometry)
    finding, scan = fixed("counts-as-integrals", open_beam * np.exp(-clean), geometry)
    assert finding.certain
    np.testing.assert_allclose(scan.data, clean, atol=0.003)


@pytest.mark.parametrize("pedestal", [0, 0.4])
def test_a_second_logarithm_is_named(pedestal):
    scan = fv.prepare.from_counts(np.abs(measured(PARALLEL)) + pedestal, PARALLEL)
    assert only("integrals-as-counts", scan).changes == {"reading": {"counts": False}}


def test_counts_of_an_object_that_fills_the_detector_need_a_flat():
    narrow = PARALLEL.replace(columns=44, axis_column=22)
    only("no-open-beam", fv.prepare.from_counts(counted(exact(narrow)), narrow))
    assert not fv.check(fv.prepare.from_counts(counted(exact(PARALLEL)), PARALLEL))


def test_readers_tell_counts_by_their_air():
    clean, looks_like_counts = measured(PARALLEL), fv.prepare.looks_like_counts
    pipe = [Ellipse(0.02, (0.2, 0), (44.5, 44.5)), Ellipse(-0.02, (0.2, 0), (39, 39))]
    half = measured(FAN.replace(columns=52, axis_column=7))
    assert looks_like_counts(4.6 * np.exp(-0.4 * clean))
    assert looks_like_counts(np.uint16(30_000 * np.exp(-half)))
    assert not looks_like_counts(half + 0.3)
    assert not looks_like_counts(np.uint16(30_000 + 6000 * clean))
    assert not looks_like_counts(measured(PARALLEL, pipe))


@every_beam
@pytest.mark.parametrize("offset", [-0.15, 0.39])
def test_air_is_brought_to_zero(geometry, offset):
    clean = measured(geometry)
    _, scan = fixed("air-offset", clean + offset, geometry)
    np.testing.assert_allclose(scan.data, clean, atol=0.002)


@every_beam
def test_a_drifting_source_is_followed(geometry):
    clean = measured(geometry)
    drift = np.linspace(0, -0.2, geometry.views) + 0.03 * np.sin(2.0 * np.arange(geometry.views))
    _, scan = fixed("source-drift", (clean.T + drift).T, geometry)
    np.testing.assert_allclose(scan.data, clean, atol=0.01)


def test_the_level_sides_of_a_tilted_slab_are_no_air():
    geometry = PARALLEL.replace(angles_deg=np.linspace(-55, 55, 23))
    slab = Ellipse(0.02, (0, 0), (3000, 20))
    codes = {f.code for f in fv.check(fv.Scan(measured(geometry, [slab, *PARTS[1:]]), geometry))}
    assert not codes & {"air-offset", "source-drift"}


@pytest.mark.parametrize(
    ("geometry", "code", "factor"),
    [(STACK, "blank-views", 0), (FAN, "scaled-views", 2), (PARALLEL, "scaled-views", 0.6)],
)
def test_an_odd_view_is_left_out(geometry, code, factor):
    clean = measured(geometry)
    data = clean.copy()
    data[17] *= factor
    finding, scan = fixed(code, data, geometry)
    assert finding.cause.startswith("View 17 ")
    np.testing.assert_array_equal(scan.geometry.angles_deg, np.delete(geometry.angles_deg, 17))
    np.testing.assert_allclose(scan.data, np.delete(clean, 17, axis=0), atol=1e-6)


def test_a_copied_view_is_left_out():
    data = measured(FAN)
    data[31] = data[30]
    _, scan = fixed("repeated-views", data, FAN)
    np.testing.assert_array_equal(scan.geometry.angles_deg, np.delete(FAN.angles_deg, 31))


@pytest.mark.parametrize(("code", "counts"), [("flat-views", PHOTONS), ("dark-views", 8)])
def test_frames_before_the_scan_give_their_angles_back(code, counts):
    extra = np.log(PHOTONS / np.random.default_rng(0).poisson(counts, (3, 90)).clip(1))
    stated = PARALLEL.replace(angles_deg=np.arange(43) * 180 / 43)
    finding, scan = fixed(code, np.concatenate([extra, measured(PARALLEL)]), stated)
    assert finding.cause.startswith("Views 0 to 2 ")
    assert not finding.certain
    np.testing.assert_allclose(scan.geometry.angles_deg, PARALLEL.angles_deg, atol=1e-9)


@every_beam
def test_a_zinger_is_named_by_its_view_before_any_was_left_out(geometry):
    clean = measured(geometry)
    data = clean.copy()
    data[(25, 2)[: data.ndim - 1]][38] = -1.5
    _, scan = fixed("zingers", data, geometry)
    np.testing.assert_allclose(scan.data, clean, atol=0.06)
    data[4] = 0
    assert "view 25, " in fv.check(fv.Scan(data, geometry))[1].cause


@every_beam
@pytest.mark.parametrize("value", [7.0, 0.0])
def test_a_dead_column_is_interpolated(geometry, value):
    clean = measured(geometry)
    data = clean.copy()
    data[..., 57] = value
    finding, scan = fixed("dead-columns", data, geometry)
    assert finding.cause.startswith("Column 57 ")
    np.testing.assert_allclose(scan.data, clean, atol=0.06)


@every_beam
def test_stripes_are_subtracted_and_a_centred_pin_is_spared(geometry):
    clean = measured(geometry, [*PARTS, Ellipse(0.2, (0, 0), (1, 1))])
    data = clean.copy()
    data[..., 30] += 0.2
    data[..., 52:54] -= 0.15
    finding, scan = fixed("stripes", data, geometry)
    assert "30, 52 and 53" in finding.cause
    np.testing.assert_allclose(scan.data, clean, atol=0.015)


def test_uneven_pixels_are_evened_out():
    clean, gains = measured(FAN), np.random.default_rng(1).normal(0, 0.03, 90)
    scan = fv.Scan(clean + gains, FAN)
    assert np.std(only("stripes", scan).fix(scan).data - clean) < 0.6 * gains.std()


@every_beam
def test_thin_centred_walls_and_grains_are_no_fault(geometry):
    wall = [Ellipse(0.1, (0, 0), (20, 20)), Ellipse(-0.1, (0, 0), (19.3, 19.3))]
    grain = Ellipse(0.6, (-9, -11), (0.7, 0.7))
    assert not fv.check(fv.Scan(measured(geometry, [*PARTS, *wall, grain]), geometry))


def test_a_missing_minus_sign_is_named():
    clean = measured(FAN)
    finding, scan = fixed("wrong-sign", -clean, FAN)
    assert not finding.certain
    np.testing.assert_allclose(scan.data, clean, atol=1e-6)


@pytest.mark.parametrize("geometry", [PARALLEL, FAN])
def test_beam_hardening_is_measured(geometry):
    path = exact(geometry, PARTS[:1])
    hardened = -np.log((np.exp(-3 * path) + np.exp(-path)) / 2)
    scan = fv.Scan(np.log(PHOTONS / counted(hardened)), geometry)

    def bend(data):
        return np.std(data - path * np.sum(data * path) / np.sum(path**2))

    after = only("beam-hardening", scan).fix(scan).data
    assert bend(after) / after.max() < 0.5 * bend(scan.data) / scan.data.max()


@pytest.mark.parametrize("shape", [(1, 40), (3, 16), (7, 2), (8, 1, 20), (12, 3, 33), (30, 64)])
def test_scans_with_nothing_to_go_by_are_no_error(shape):
    rows = shape[1] if len(shape) == 3 else None
    geometry = fv.ParallelBeam(angles_deg=np.arange(shape[0]) * 6, rows=rows, columns=shape[-1])
    random = np.random.default_rng(0)
    for data in (np.zeros(shape), np.full(shape, 3), random.normal(size=shape)):
        assert not any(finding.certain for finding in fv.check(fv.Scan(data, geometry)))


SMALL = fv.ParallelBeam(angles_deg=np.arange(30) * 6, columns=48, pitch=2)


def error(result, parts, where=...):
    truth = EllipsePhantom(parts).render(result.grid, 4)
    return np.linalg.norm((result.image - truth)[where]) / np.linalg.norm(truth[where])


def test_metal_draws_no_streaks_and_stays_in_the_image():
    parts = [*PARTS, Ellipse(3.0, (-10, -12), (2.5, 2.5))]
    scan = fv.prepare.from_counts(counted(exact(FAN, parts)), FAN, PHOTONS)
    result = fv.reconstruct(scan)
    assert [(f.code, f.repaired) for f in result.findings] == [("starved-rays", True)]
    row, column = np.indices(result.grid.shape) - 44.5
    distance = np.hypot(column + 10, row - 12)
    assert error(result, parts, distance > 7) < 0.06
    assert result.image[distance < 2].mean() > 10 * 0.02


def test_a_body_that_starves_the_beam_is_named():
    with pytest.warns(UserWarning, match="saturated"):
        scan = fv.simulate(EllipsePhantom(PARTS).scaled(value=5.5), FAN, photons=2000)
    assert only("starved-rays", scan).fix is None


def test_auto_keeps_negative_values_and_other_methods_say_what_they_need():
    scan = fv.Scan(exact(SMALL, PARTS[1:]), SMALL)
    result = fv.reconstruct(scan)
    assert [(f.code, f.repaired) for f in result.findings] == [("negative-values", True)]
    assert error(result, PARTS[1:]) < 0.2
    assert "warnings" not in fv.reconstruct(scan, "fbp").report
    with pytest.warns(UserWarning, match="nonnegative=False"):
        fv.reconstruct(scan, "sirt", iterations=2)


def test_auto_repairs_unless_told_not_to_and_its_parameters_repeat_it():
    scan = fv.Scan(measured(SMALL) + 0.3, SMALL)
    result = fv.reconstruct(scan)
    assert "warnings" not in result.report
    assert error(result, PARTS) < 0.08
    np.testing.assert_array_equal(fv.reconstruct(scan, **result.parameters).image, result.image)
    with pytest.warns(UserWarning, match="Air reads 0.3"):
        plain = fv.reconstruct(scan, **result.parameters, repair=False)
    assert error(plain, PARTS) > 0.15
    assert plain.parameters["repair"] is False


def test_rays_that_are_left_out_are_not_judged():
    data, weights = measured(FAN), np.ones(FAN.shape)
    data[:, 57], data[9], weights[:, 57], weights[9] = 7, np.nan, 0, 0
    assert not fv.check(fv.Scan(data, FAN, weights=weights))
    data[20] *= 2
    scan = fv.Scan(data, FAN, weights=weights)
    finding = only("scaled-views", scan)
    assert finding.cause.startswith("View 20 ")
    assert set(FAN.angles_deg) - set(finding.fix(scan).geometry.angles_deg) == {54, 120}


def test_a_large_lazy_scan_is_sampled():
    geometry, rows_read = PARALLEL.replace(rows=20_000), set()
    sinogram = np.float32(measured(PARALLEL) + 0.3)

    def band(block_id):
        rows_read.add(block_id[1])
        return np.repeat(sinogram[:, None], 10, axis=1)

    meta = np.empty((0, 0, 0), np.float32)
    data = da.map_blocks(band, chunks=((40,), (10,) * 2000, (90,)), meta=meta)
    sample = Sample(fv.Scan(data, geometry))
    assert air_offset(sample).fix(sample.scan).is_lazy
    assert len(rows_read) < 1000


def sheets(period, filling):
    """Sheets one pixel thick, along the rays of one view."""
    layers = [Ellipse(0.05, (1, y), (26, 0.6)) for y in range(-20, 20, period)]
    return [*layers, Ellipse(filling, (1, 0), (34, 29))]


@pytest.mark.parametrize("geometry", [PARALLEL, PARALLEL[::5], STACK], ids=["40", "8", "3d"])
@pytest.mark.parametrize(("period", "filling"), [(4, 0), (5, 0.005)])
def test_the_view_along_thin_sheets_is_no_fault(geometry, period, filling):
    geometry = geometry.replace(axis_column=45)
    assert not fv.check(fv.Scan(measured(geometry, sheets(period, filling)), geometry))


def test_a_repair_that_would_erase_sheets_is_not_certain():
    geometry = PARALLEL.replace(axis_column=45)
    data = measured(geometry, sheets(5, 0.005))
    data[7, 30] += 2.5
    finding = fv.check(fv.Scan(data, geometry))[0]
    assert (finding.code, finding.certain) == ("zingers", False)
    assert "view 7, column 30" in finding.cause


def test_air_that_every_bead_misses_is_no_dead_column():
    geometry = PARALLEL[::5]
    for seed in range(10):
        places = np.random.default_rng(seed).uniform(-25, 25, (6, 2))
        beads = [Ellipse(0.3, tuple(place), (0.8, 0.8)) for place in places]
        assert bad_columns(Sample(fv.Scan(measured(geometry, beads), geometry))) is None


@pytest.mark.parametrize("binning", [1, 2, 3, 6])
def test_the_grainy_bed_of_the_dendrite_is_no_air(data_dir, binning):
    scan = fv.read_scan(data_dir / "dendrite/RealDataDend.mat").with_geometry(axis_column=629.7)
    for views in (360, 60, 20):
        sample = Sample(fv.prepare.choose_views(fv.prepare.bin_pixels(scan, binning), views))
        assert air_offset(sample) is None
        assert too_wide(sample)


def test_an_offset_under_heavy_noise_is_named_but_may_be_a_bed():
    data = np.log(300 / counted(exact(PARALLEL), 300)) + 0.5
    assert not only("air-offset", fv.Scan(data, PARALLEL)).certain
