import functools
import tracemalloc

import numpy as np
import pytest
import scipy.io

import fewview as fv
from fewview.methods.art_atpv import exponent_map
from fewview.methods.framework import registry
from fewview.methods.framework.registry import find_method
from fewview.methods.parts import data_steps

ALTERNATING = ["art", "sart", "sart-tv", "sirt-tv", "asd-pocs"]
ALTERNATING += ["art-tv", "art-atv", "art-mdatv", "art-tpv", "art-atpv"]
METHODS = [*ALTERNATING, "cgls", "adtvm", "nufft-adm", "pisptv", "piccs"]
SOURCE = {"pitch": 1.5, "source_to_axis": 200, "source_to_detector": 300}
ANGLES = np.arange(11) * 360 / 11
BEAMS = {
    "parallel": (fv.ParallelBeam(angles_deg=ANGLES, columns=70, axis_column=35.2), (44, 52)),
    "fan": (fv.FanBeam(angles_deg=ANGLES, columns=70, **SOURCE), (44, 52)),
    "stack": (fv.ParallelBeam(angles_deg=ANGLES, columns=48, rows=7), (7, 30, 36)),
    "cone": (fv.ConeBeam(angles_deg=ANGLES, columns=48, rows=12, **SOURCE), (8, 30, 36)),
}

pytestmark = pytest.mark.filterwarnings("ignore:The views are too far apart|The projections of")


@functools.cache
def case(beam):
    geometry, shape = BEAMS[beam]
    grid, truth = fv.Grid(shape, 1.0), fv.phantoms.abdomen(shape, oversample=2)
    return fv.simulate(truth, geometry, grid, noise=0.002), grid, truth


def run(method, beam="fan", scan=None, **arguments):
    own, grid, truth = case(beam)
    if method == "piccs":
        arguments = {"priors": [truth], "register_priors": False} | arguments
    return fv.reconstruct(scan or own, method, **({"grid": grid} | arguments))


def error(result, beam="fan"):
    return np.linalg.norm(result.image - case(beam)[2])


@pytest.mark.parametrize("beam", BEAMS)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_beats_fbp_on_every_beam(method, beam):
    if (method, beam) == ("nufft-adm", "cone"):
        with pytest.raises(ValueError, match="use adtvm"):
            run(method, beam)
        return
    result = run(method, beam, iterations=20)
    assert error(result, beam) < 0.9 * error(run("fbp", beam), beam)
    assert [record["iteration"] for record in result.history] == list(range(1, 21))


@pytest.mark.parametrize("method", METHODS)
def test_the_recorded_parameters_reproduce_the_image(method):
    for preset in (None, *find_method(method).presets):
        result = run(method, preset=preset, iterations=3)
        assert all(
            v is not None for k, v in result.parameters.items() if k not in ("epsilon", "smoothing")
        )
        np.testing.assert_array_equal(run(method, **result.parameters).image, result.image)


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_change_the_picture(method):
    scan, grid, truth = case("fan")
    lengths = {name: value * 1e-3 for name, value in SOURCE.items()}
    other = fv.Scan(scan.data * 1000, scan.geometry.replace(**lengths))
    priors = {"priors": [truth * 1e6]} if method == "piccs" else {}
    scaled = run(method, scan=other, grid=fv.Grid(grid.shape, 1e-3), iterations=10, **priors)
    gap = np.linalg.norm(scaled.image / 1e6 - run(method, iterations=10).image)
    assert gap < 1e-3 * np.linalg.norm(truth)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "piccs"])
def test_a_scan_of_nothing_gives_an_image_of_nothing(method):
    scan = case("fan")[0]
    assert not run(method, scan=scan.replace(data=0 * scan.data), iterations=2).image.any()


@pytest.mark.parametrize("method", ALTERNATING)
def test_fista_needs_fewer_iterations(method):
    settings = {"iterations": 8, "relaxation": 0.1, "start": 0 * case("fan")[2]}
    assert error(run(method, fista=True, **settings)) < error(run(method, **settings))


@pytest.mark.parametrize("method", ["art-tv", "art-tpv", "art-atpv", "sart-tv", "sirt-tv"])
@pytest.mark.parametrize(("beam", "directions"), [("fan", (2, 4, 8)), ("cone", (3, 6, 26))])
def test_each_variant_of_the_penalty_is_its_own_and_works(method, beam, directions):
    variants = [{"directions": count} for count in directions]
    variants += [{"edge_preserving": kind, "least_edge": 0.2} for kind in ("eptv", "awtv")]
    variants += [{"minimizer": "nesta"}]
    errors = [
        error(run(method, beam, iterations=20, descent_steps=8, **each), beam) for each in variants
    ]
    assert len(set(errors)) == len(errors)
    assert max(errors) < 0.9 * error(run("fbp", beam), beam)


def test_edge_preserving_takes_a_switch():
    for switch, name in ((True, "eptv"), (np.False_, "off")):
        result = run("sirt-tv", iterations=1, edge_preserving=switch)
        assert result.parameters["edge_preserving"] == name


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("art-tv", "minimizer", "newton"),
        ("art-tv", "directions", 26),
        ("sirt-tv", "edge_preserving", "yes"),
        ("art-mdatv", "weight", -1),
        ("art", "iterations", 0),
        ("art-tpv", "exponent", 1.5),
        ("piccs", "priors", []),
    ],
)
def test_a_wrong_value_is_named(method, name, value):
    with pytest.raises(ValueError, match=name):
        run(method, **{name: value})


@pytest.mark.parametrize("method", ["art", "sart"])
def test_a_run_continues_from_its_start(method):
    halfway = run(method, iterations=2).image
    continued = run(method, iterations=1, start=halfway)
    np.testing.assert_allclose(continued.image, run(method, iterations=3).image, atol=1e-5)


def test_the_stopping_rule_uses_the_truth_or_else_the_change():
    truth = case("fan")[2]
    result = run("sart", truth=truth, tolerance=0.15, relaxation=0.2)
    *_, before, last = (each["rmse"] / np.sqrt(np.mean(truth**2)) for each in result.history)
    assert last < 0.15 <= before
    np.testing.assert_array_equal(run("sart", **result.parameters).image, result.image)

    result = run("sart", tolerance=0.01)
    previous = run("sart", iterations=len(result.history) - 1).image
    assert len(result.history) < 20
    assert np.linalg.norm(result.image - previous) < 0.01 * np.linalg.norm(previous)


def test_a_long_pass_reports_progress_and_gives_the_same_image(monkeypatch):
    scan, grid, _ = case("cone")
    whole = run("art", "cone", iterations=1)
    monkeypatch.setattr(data_steps, "_WORK_PER_STEP", 1)
    pieces = fv.Reconstruction(scan, "art", grid=grid, iterations=1)
    fractions = [progress.fraction for progress in pieces]
    assert fractions == pytest.approx(np.arange(1, 12) / 11)
    np.testing.assert_array_equal(pieces.result().image, whole.image)


def test_the_exponent_drops_on_edges():
    result = run("art-atpv", iterations=1)
    result.image[:] = 0
    result.image[:, 20:] = 3e-4
    exponents = exponent_map(result)
    np.testing.assert_allclose(exponents[:, 20], 0.5, atol=1e-3)
    np.testing.assert_allclose(np.delete(exponents, 20, axis=1), 1, atol=1e-3)


def test_coarse_rebinning_is_reported():
    def warnings(views):
        angles = np.arange(views) * 360 / views
        fan = fv.FanBeam(angles_deg=angles, columns=96, source_to_axis=90, source_to_detector=120)
        scan = fv.simulate(fv.phantoms.abdomen((96, 96)), fan)
        return fv.reconstruct(scan, "nufft-adm", iterations=1).report.get("warnings", [])

    with pytest.warns(UserWarning, match="adtvm"):
        warnings(9)
    assert not warnings(180)


@pytest.mark.parametrize("method", METHODS)
def test_the_memory_estimate_covers_the_peak(method, monkeypatch):
    monkeypatch.setattr(data_steps, "_MOST_KEPT_VOXELS", 0)  # as for any large volume
    geometry = fv.ParallelBeam(angles_deg=ANGLES[:4], columns=64, rows=32)
    if method != "nufft-adm":
        geometry = fv.ConeBeam(angles_deg=ANGLES[:4], columns=64, rows=32, **SOURCE)
    grid = geometry.default_grid()
    scan = fv.Scan(np.ones(geometry.shape), geometry)
    heaviest = {"fista": True, "tolerance": 1e-9, "minimizer": "nesta", "edge_preserving": True}
    heaviest |= {"priors": [np.ones(grid.shape, np.float32)], "register_priors": False}
    heaviest |= {"descent_steps": 2}
    entry = find_method(method)
    settings = {k: v for k, v in heaviest.items() if k in entry.parameters.model_fields}
    run(method, "stack" if method == "nufft-adm" else "cone", iterations=1)  # compiles
    tracemalloc.start()
    fv.reconstruct(scan, method, iterations=2, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.6 < peak / entry.memory(geometry, grid) <= 1


def test_the_defaults_beat_fbp_on_15_measured_views(data_dir):
    scan = fv.read_scan(data_dir / "htc2022" / "htc2022_ta_full.mat").select(range(0, 720, 48))
    scan, grid = fv.prepare.bin_pixels(scan, 4), fv.Grid((128, 128), 4 * 0.148322)
    saved = scipy.io.loadmat(data_dir / "htc2022" / "htc2022_ta_full_recon_fbp.mat")
    [full] = (value for name, value in saved.items() if not name.startswith("_"))
    reference = full.reshape(128, 4, 128, 4).mean(axis=(1, 3)) / 0.148322

    def psnr(method):
        image = fv.reconstruct(scan, method, grid=grid).image
        return fv.metrics.compare(image, reference)["psnr"]

    baseline = psnr("fbp")
    for method in METHODS[:-1]:
        assert psnr(method) > baseline + 3, method


@pytest.mark.parametrize("method", ["art-tv", "art-tpv", "sart-tv"])
def test_smoothing_does_not_run_away_where_the_data_can_undo_it(method):
    assert error(run(method, "stack", iterations=50), "stack") < 1.2 * error(
        run("sart", "stack"), "stack"
    )


@pytest.mark.parametrize(
    ("method", "settings"),
    [("sirt-tv", {}), ("sirt-tv", {"relaxation": 1.9}), ("art", {"preset": "paper"}), ("sart", {})],
)
def test_fista_does_not_diverge(method, settings):
    _, grid, truth = case("fan")
    scan = fv.simulate(truth, BEAMS["fan"][0].replace(angles_deg=np.arange(90) * 4), grid)
    result = run(method, scan=scan, fista=True, iterations=100, **settings)
    assert error(result) < 0.1 * np.linalg.norm(truth)


def test_a_method_in_an_unknown_group_is_refused_before_it_breaks_the_list():
    with pytest.raises(fv.FewviewError, match="Algebraic"):
        registry.method("mine", find_method("art").parameters, group="Mine", summary="")
