import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import fewview as fv
from fewview.io.writing import write_image
from fewview.methods.framework import registry
from fewview.methods.framework.parameters import Parameters
from fewview.methods.framework.problem import typical_attenuation
from fewview.methods.framework.slabs import Slabs
from fewview.pipeline import workers
from fewview.pipeline.job import Job
from fewview.pipeline.running import reconstruct_file
from fewview.solvers.step import Step

FBP = {"method": "fbp"}


@pytest.mark.parametrize("scan", ["stack", "cone"])
def test_tv_in_slabs_agrees_with_the_whole_and_shows_no_seam(request, tmp_path, difference, scan):
    path = request.getfixturevalue(scan)
    result = reconstruct_file(path, tmp_path / "out.zarr", {"method": "tv"}, slab=20)
    whole = fv.reconstruct(fv.read_scan(path), "tv").image
    assert result.report["slabs"]["starts"] == [0, 20, 40]
    assert difference(result.image, whole) < 0.01
    error = np.asarray(result.image) - whole
    for seam in (20, 40):
        assert np.std(error[seam] - error[seam - 1]) < 0.005 * whole.max()
    assert result.report.get("warnings", []) == [each.message for each in result.findings]
    assert [each.code for each in result.findings] == ["object-too-long"] * (scan == "cone")
    assert [each.name for each in tmp_path.iterdir()] == ["out.zarr"]


def test_too_little_overlap_is_measured_and_reported(stack, tmp_path):
    settings = {"method": "tv", "parameters": {"weight": 300, "directions": 6, "iterations": 30}}
    thin = reconstruct_file(stack, tmp_path / "a.zarr", settings, slab=12, overlap=1).report
    wide = reconstruct_file(stack, tmp_path / "b.zarr", settings, slab=12, overlap=40).report
    assert "seams may show" in thin["warnings"][0]
    assert wide["slabs"]["seam"] < 1e-3


def test_auto_chooses_as_it_does_in_memory(stack, tmp_path, difference):
    result = reconstruct_file(stack, tmp_path / "out.zarr", slab=30)
    whole = fv.reconstruct(fv.read_scan(stack))
    assert result.parameters["weight"] == pytest.approx(whole.parameters["weight"], rel=0.01)
    assert difference(result.image, whole.image) < 0.01


def scan_of_head(folder, geometry, stretch):
    """The file of a head that is ``stretch`` times the size of the grid."""
    grid = geometry.default_grid()
    grid = fv.Grid(grid.shape, np.multiply(grid.spacing, stretch).tolist())
    phantom = fv.phantoms.ellipses("shepp-logan", grid, physical=True)
    fv.write(folder / "scan.tif", fv.simulate(phantom, geometry, photons=1e6))
    return folder / "scan.tif"


@pytest.mark.parametrize(
    ("scan", "stretch", "voxels"),
    [("stack", (1, 1.4, 1.4), None), ("cone", (2.5, 1.2, 1.2), None), ("stack", 1, 144)],
    ids=["truncated", "long", "started on a coarser grid"],
)
def test_slabs_share_the_wholes_margins_and_coarse_grids(
    request, tmp_path, difference, scan, stretch, voxels
):
    geometry = fv.read_scan(request.getfixturevalue(scan)).geometry
    path = scan_of_head(tmp_path, geometry, stretch)
    parameters = {"weight": 1, "iterations": 6, "directions": 3, "whole_object": True}
    settings = {"method": "tv", "voxels": voxels, "parameters": parameters}
    result = reconstruct_file(path, tmp_path / "out.tif", settings, slab=27)
    whole = fv.reconstruct(fv.read_scan(path), "tv", grid=result.grid, **parameters)
    assert difference(result.image, whole.image) < 0.005


@pytest.mark.parametrize("length", [0.6, 2.5])
def test_tv_makes_room_in_slabs_only_for_a_long_object(cone, tmp_path, difference, length):
    path = scan_of_head(tmp_path, fv.read_scan(cone).geometry, (length, 0.9, 0.9))
    parameters = {"weight": 1, "iterations": 20, "directions": 3}
    settings = {"method": "tv", "parameters": parameters}
    result = reconstruct_file(path, tmp_path / "out.tif", settings, slab=27)
    whole = fv.reconstruct(fv.read_scan(path), "tv", grid=result.grid, **parameters)
    assert result.parameters["whole_object"] == whole.parameters["whole_object"] == (length > 1)
    assert difference(result.image, whole.image) < 0.005


@pytest.mark.parametrize("directions", [2, 3], ids=["slice by slice", "in slabs"])
@pytest.mark.parametrize("shape", [(44,), (21, 60, 44)])
def test_left_out_rays_stay_out_in_parts(stack, tmp_path, difference, shape, directions):
    scan, weights = fv.read_scan(stack), np.random.default_rng(0).random(shape) > 0.2
    scan = scan.replace(data=np.where(weights, scan.data, 0), weights=weights)
    fv.write(tmp_path / "scan.h5", scan)
    parameters = {"weight": 1, "iterations": 6, "directions": directions}
    settings = {"method": "tv", "parameters": parameters}
    result = reconstruct_file(tmp_path / "scan.h5", tmp_path / "out.tif", settings, slab=27)
    image, parameters["level"] = result.image, result.parameters["level"]
    if directions == 2:
        flat = scan.geometry.replace(rows=None)
        scan, image = fv.Scan(scan.data[:, 31], flat, weights=scan.weights[:, 31]), image[31]
    assert difference(image, fv.reconstruct(scan, "tv", **parameters).image) < 0.005


def test_the_room_for_a_truncated_object_is_planned(stack, tmp_path, monkeypatch):
    geometry = fv.read_scan(stack).geometry
    room = 1.3 * Job(geometry, geometry.default_grid(), "tv", {}).memory()
    monkeypatch.setattr(workers.ThisProcess, "room", lambda self: int(room))
    settings = {"method": "tv", "parameters": {"iterations": 1, "whole_object": True}}
    for stretch, in_slabs in ((0.8, False), ((1, 1.6, 1.6), True)):
        path = scan_of_head(tmp_path, geometry, stretch)
        result = reconstruct_file(path, tmp_path / "out.tif", settings, overwrite=True, overlap=2)
        assert ("slabs" in result.report) == in_slabs


@pytest.mark.parametrize("suffix", [".zarr", ".tif", ".h5"])
def test_a_scan_beyond_the_memory_goes_in_slabs(cone, tmp_path, monkeypatch, difference, suffix):
    monkeypatch.setattr(workers.ThisProcess, "room", lambda self: 1_500_000)
    settings = FBP | {"reading": {"lazy": True}, "views": 7}
    result = reconstruct_file(cone, tmp_path / f"out{suffix}", settings)
    scan = fv.read_scan(cone).select(slice(None, None, 3))
    assert len(result.report["slabs"]["starts"]) > 1
    assert difference(result.image, fv.reconstruct(scan, "fbp").image) < 1e-5
    assert result.parameters["level"] == pytest.approx(typical_attenuation(scan), rel=1e-5)
    assert result.grid == scan.geometry.default_grid()


def test_a_tall_scan_that_is_read_in_bands_has_one_level(tmp_path, difference):
    geometry = fv.ParallelBeam(angles_deg=np.arange(5) * 36, rows=300, columns=12)
    data = np.random.default_rng(0).random(geometry.shape) * np.linspace(0, 9, 300)[:, None]
    fv.write(tmp_path / "scan.tif", scan := fv.Scan(data, geometry))
    settings = FBP | {"reading": {"lazy": True}}
    result = reconstruct_file(tmp_path / "scan.tif", tmp_path / "out.tif", settings, slab=100)
    assert difference(result.image, fv.reconstruct(scan, "fbp").image) < 1e-5
    assert result.parameters["level"] == pytest.approx(typical_attenuation(scan), rel=1e-5)


def test_settings_of_one_slice_give_that_slice_in_the_stack(stack, tmp_path, difference):
    scan, grid = fv.read_scan(stack), fv.Grid((20, 24), 1.7, offset=(1, -2))
    one = fv.Scan(scan.data[:, 33], scan.geometry.replace(rows=None))
    parameters = {
        "weight": 0.5,
        "directions": 8,
        "iterations": 10,
        "level": typical_attenuation(one),
    }
    settings = {"method": "tv", "grid": grid, "parameters": parameters}
    result = reconstruct_file(stack, tmp_path / "out.zarr", settings)
    assert result.image.shape == (60, 20, 24)
    assert (
        difference(result.image[33], fv.reconstruct(one, "tv", grid=grid, **parameters).image)
        < 1e-6
    )


def test_a_cone_takes_the_matching_directions_and_says_so(cone, tmp_path):
    settings = {"method": "tv", "parameters": {"directions": 4, "iterations": 2}}
    result = reconstruct_file(cone, tmp_path / "out.tif", settings)
    assert result.parameters["directions"] == 6
    assert "4 directions became 6" in result.report["warnings"][-1]


def test_each_slab_gets_its_part_of_a_prior(stack, tmp_path, difference):
    scan = fv.read_scan(stack)
    grid = scan.geometry.default_grid()
    prior = fv.phantoms.ellipses("abdomen", grid, physical=True).render(grid)
    write_image(tmp_path / "prior.tif", prior, grid)
    settings = {
        "method": "piccs",
        "priors": [tmp_path / "prior.tif"],
        "parameters": {"iterations": 8},
    }
    result = reconstruct_file(stack, tmp_path / "out.zarr", settings, slab=30)
    whole = fv.reconstruct(scan, "piccs", priors=[prior], **result.parameters)
    assert difference(result.image, whole.image) < 0.01


def test_an_unknown_axis_is_found_unless_the_settings_decide(stack, tmp_path):
    scan = fv.read_scan(stack)
    np.save(tmp_path / "raw.npy", scan.data[:, 30, 4:])
    stated = {k: v for k, v in scan.geometry.to_dict().items() if k.startswith(("an", "so", "pi"))}
    settings = FBP | {"reading": stated}
    found = reconstruct_file(tmp_path / "raw.npy", tmp_path / "a.tif", settings)
    assert found.geometry.axis_column == pytest.approx(18.1, abs=0.4)
    settings["preparation"] = {"find_axis": False}
    kept = reconstruct_file(tmp_path / "raw.npy", tmp_path / "b.tif", settings)
    assert kept.geometry.axis_column == 19.5


@pytest.mark.parametrize(
    ("output", "arguments", "message"),
    [
        ("out.jpg", {}, "names no format"),
        ("absent/out.tif", {}, "does not exist"),
        ("out.tif", {"memory": "10MB"}, "Even a slab of one slice.*allow more memory"),
        ("out.tif", {"slab": 0}, "slab must be"),
        ("out.tif", {"settings": {"parameters": {"wieght": 1}}}, "did you mean weight"),
        ("out.tif", {"settings": {"parameters": {"preset": "x"}}}, "no preset"),
    ],
)
def test_a_refusal_leaves_nothing_behind(stack, tmp_path, output, arguments, message):
    with pytest.raises(fv.FewviewError, match=message):
        reconstruct_file(stack, tmp_path / output, **arguments)
    assert not list(tmp_path.iterdir())


def test_overwrite_is_needed_and_spares_the_scan_and_other_folders(stack, tmp_path):
    output = tmp_path / "out.zarr"
    reconstruct_file(stack, output, FBP)
    with pytest.raises(fv.FewviewError, match=r"exists.*--overwrite"):
        reconstruct_file(stack, output, FBP)
    assert (
        reconstruct_file(stack, output, FBP | {"views": 7}, slab=30, overwrite=True).geometry.views
        == 7
    )
    with pytest.raises(fv.FewviewError, match="is the scan"):
        reconstruct_file(stack, stack, FBP, overwrite=True)
    (tmp_path / "mine.zarr" / "thesis").mkdir(parents=True)
    with pytest.raises(fv.FewviewError, match="folder of other files"):
        reconstruct_file(stack, tmp_path / "mine.zarr", FBP, slab=30, overwrite=True)


@pytest.fixture
def smoothing(monkeypatch):
    """Registers a method that blurs across slices, with the given declaration."""

    def register(slabs):
        def recipe(problem, parameters):
            image = problem.projector.adjoint(problem.data)
            yield Step(gaussian_filter1d(image, 2, axis=0, mode="constant"), 1.0, 1)

        monkeypatch.setattr(registry, "_registered", registry.all_methods())
        registry.method("blur", Parameters, group="Algebraic", summary="", slabs=slabs)(recipe)
        return {"method": "blur"}

    return register


def test_a_method_that_declares_nothing_runs_whole_or_not_at_all(
    stack, tmp_path, monkeypatch, smoothing
):
    settings = smoothing(None)
    assert "slabs" not in reconstruct_file(stack, tmp_path / "a.tif", settings).report
    with pytest.raises(fv.FewviewError, match="blur does not declare that it can run in slabs"):
        reconstruct_file(stack, tmp_path / "b.tif", settings, slab=20)
    monkeypatch.setattr(workers.ThisProcess, "room", lambda self: 1_500_000)
    with pytest.raises(fv.FewviewError, match=r"whole volume and [\d.]+ MB of memory"):
        reconstruct_file(stack, tmp_path / "b.tif", settings)


@pytest.mark.parametrize("halo", [0, 8])
def test_a_wrong_declaration_shows_in_the_seam(stack, tmp_path, smoothing, difference, halo):
    settings = smoothing(Slabs(halo=halo))
    result = reconstruct_file(stack, tmp_path / "a.tif", settings, slab=20)
    wrong = difference(result.image, fv.reconstruct(fv.read_scan(stack), "blur").image) > 0.01
    assert wrong == (result.report["slabs"]["seam"] > 0.01) == ("warnings" in result.report)
    assert wrong == (halo == 0)


@pytest.mark.parametrize("method", ["cgls", "art-tv", "adtvm"])
def test_a_seam_above_one_percent_is_stated_on_the_result(stack, tmp_path, method):
    settings = {"method": method, "parameters": {"iterations": 4}}
    result = reconstruct_file(stack, tmp_path / "a.tif", settings, slab=12)
    seam = result.report["slabs"]["seam"]
    assert seam > 0
    assert (seam > 0.01) == any(f"{seam:.1%}" in text for text in result.report.get("warnings", ()))


def test_a_prior_that_slabs_cannot_register_is_reported(stack, tmp_path):
    grid = fv.read_scan(stack).geometry.default_grid()
    prior = fv.phantoms.ellipses("abdomen", grid, physical=True).render(grid)
    write_image(tmp_path / "prior.tif", np.roll(prior, 3, axis=2), grid)
    settings = {"method": "piccs", "priors": [tmp_path / "prior.tif"]}
    settings["parameters"] = {"iterations": 1}
    result = reconstruct_file(stack, tmp_path / "out.tif", settings, slab=30)
    assert any("register it first" in text for text in result.report["warnings"])


def test_a_binned_simulation_has_the_grid_of_its_binned_detector(tmp_path):
    geometry = fv.ParallelBeam(angles_deg=np.arange(9) * 20, rows=8, columns=20, pitch=0.5)
    scanned = {"object": {"grid": fv.Grid((8, 14, 14), 0.5).to_dict()}}
    scan = fv.Scan(np.ones(geometry.shape), geometry, provenance=scanned)
    assert fv.run_job(scan, method="fbp").grid == fv.Grid((8, 14, 14), 0.5)
    binned = fv.run_job(scan, method="fbp", preparation={"binning": 2})
    assert binned.grid == fv.Grid((4, 10, 10), 1.0)


def test_the_manuals_method_is_not_run_in_slabs(stack, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", registry.all_methods())
    runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "tikhonov.py"))
    with pytest.raises(fv.FewviewError, match="tikhonov does not declare"):
        reconstruct_file(stack, tmp_path / "a.tif", {"method": "tikhonov"}, slab=20)
