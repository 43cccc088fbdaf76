import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from PIL import Image

import fewview as fv
from fewview.io import lazy
from fewview.io.raw import RawScan
from fewview.io.reading import identify, read_raw, scan_from_raw

ANGLES = np.arange(12) * 15.0


def save_mat_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


def save_zarr(path, **arrays):
    group = zarr.create_group(path)
    for name, array in arrays.items():
        group.create_array(name, data=np.asarray(array))


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update({f"run/{name}": array for name, array in arrays.items()})


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npz", np.savez_compressed),
        ("a.mat", lambda path, **arrays: scipy.io.savemat(path, arrays)),
        ("a.mat", lambda path, **arrays: scipy.io.savemat(path, {"run": arrays})),
        ("a.mat", save_mat_73),
        ("a.h5", save_hdf5),
        ("a.zarr", save_zarr),
    ],
)
def test_named_variables_need_no_keywords(tmp_path, measured, name, save):
    integrals, counts, flat, dark = measured
    arrays = {"data": counts.transpose(1, 2, 0), "flatField": np.dstack([flat] * 3), "dark": dark}
    save(tmp_path / name, **arrays, theta=np.deg2rad(ANGLES), pitch=0.25, axis_column=9)
    scan = fv.read_scan(tmp_path / name)
    assert np.allclose(scan.data, integrals, atol=1e-4)
    assert np.allclose(scan.geometry.angles_deg, ANGLES)
    assert (scan.geometry.pitch, scan.geometry.axis_column) == (0.25, 9)
    assert scan.provenance["source"] == name
    assert "axis_known" not in scan.provenance


def test_several_arrays_need_a_choice(tmp_path):
    np.savez(tmp_path / "a.npz", left=np.zeros((2, 3)), right=np.ones((2, 3)))
    with pytest.raises(fv.FewviewError, match=r"\(left, right\); choose one with dataset"):
        fv.read_image(tmp_path / "a.npz")
    assert fv.read_image(tmp_path / "a.npz", dataset="right")[0].all()


def test_keywords_supply_everything(tmp_path, measured):
    integrals, counts, flat, dark = measured
    np.save(tmp_path / "a.npy", np.asfortranarray(counts.transpose(1, 0, 2)))
    tifffile.imwrite(tmp_path / "f.tif", np.stack([flat - 5, flat + 5]))
    np.savetxt(tmp_path / "log.txt", [7, *ANGLES, 8])
    assert read_raw(tmp_path / "a.npy").frames.shape == (4, 12, 20)
    with pytest.raises(fv.FewviewError, match="states no angles; give angles_deg"):
        fv.read_scan(tmp_path / "a.npy")
    distances = {"source_to_axis": 50, "source_to_detector": 70, "pitch": 0.1}
    scan = fv.read_scan(
        tmp_path / "a.npy",
        angles_deg=tmp_path / "log.txt",
        angle_lines=slice(1, 13),
        reverse=True,
        flat=tmp_path / "f.tif",
        dark=dark,
        photons=100,
        **distances,
    )
    assert scan.geometry == fv.ConeBeam(angles_deg=-ANGLES, rows=4, columns=20, **distances)
    assert np.allclose(scan.data, integrals, atol=1e-4)
    assert (scan.photons, scan.provenance["axis_known"]) == (100, False)


def test_keywords_override_a_saved_scan(tmp_path, scan):
    fv.write(tmp_path / "a.tif", scan)
    found = fv.read_scan(tmp_path / "a.tif", beam="parallel", axis_column=3, pitch=2)
    angles = scan.geometry.angles_deg
    assert found.geometry == fv.ParallelBeam(
        angles_deg=angles, rows=3, columns=5, axis_column=3, pitch=2
    )
    assert "axis_known" not in found.provenance


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"angles": ANGLES}, "did you mean angles_deg"),
        ({"angles_deg": ANGLES[:7]}, "7 angles and the scan has 12 views"),
        ({"angles_deg": "absent.txt"}, "absent.txt does not exist"),
        ({"beam": "fan"}, "needs source_to_axis and source_to_detector"),
        ({"beam": "pencil"}, "beam must be one of"),
        ({"centre_row": 2}, "parallel beam has no centre_row"),
        ({"view_axis": 1}, "12 angles and the scan has 4 views.*view_axis=0"),
        ({"view_axis": 3}, "view_axis"),
        ({"columns": 3}, "does not fit"),
        ({"counts": "no"}, "True or False"),
        ({"counts": False, "flat": 1}, "only to counts"),
        ({"flat": np.ones((3, 3))}, "flat field has shape"),
        ({"angle_unit": "gon"}, "angle_unit"),
        ({"angle_lines": [99]}, "angle_lines"),
    ],
)
def test_wrong_keywords_are_named(tmp_path, measured, keywords, message):
    np.savez(tmp_path / "a.npz", projections=measured[1], angles=ANGLES)
    with pytest.raises(fv.FewviewError, match=message):
        fv.read_scan(tmp_path / "a.npz", **keywords)


def test_counts_are_told_from_line_integrals(tmp_path, measured):
    integrals = measured[0][:, 0]
    np.savetxt(tmp_path / "sino_angles.csv", ANGLES)
    Image.fromarray(np.rint(6e4 * np.exp(-integrals.T)).astype("u2")).save(tmp_path / "sino.png")
    np.save(tmp_path / "sino.npy", integrals)
    for name, kind in (("sino.png", "counts"), ("sino.npy", "line integrals")):
        scan = fv.read_scan(tmp_path / name)
        assert np.allclose(scan.data, integrals, atol=1e-4)
        assert scan.provenance["notes"] == [f"The values were taken for {kind}."]


@pytest.mark.parametrize(("gain", "photons"), [(1, pytest.approx(5000, rel=0.01)), (4, None)])
def test_photons_are_set_only_if_the_flats_have_poisson_noise(tmp_path, gain, photons):
    counts = gain * np.random.default_rng(0).poisson(5000, (14, 10, 100))
    np.savez(tmp_path / "a.npz", counts=counts[2:], flats=counts[:2], angles=ANGLES)
    assert fv.read_scan(tmp_path / "a.npz").photons == photons


@pytest.mark.parametrize("name", ["a.npy", "plain.tif", "packed.tif", "a.h5"])
def test_large_data_stay_on_disk(tmp_path, monkeypatch, measured, name):
    _, counts, flat, dark = measured
    np.save(tmp_path / "a.npy", counts.astype(">u2"))
    tifffile.imwrite(tmp_path / "plain.tif", counts)
    tifffile.imwrite(tmp_path / "packed.tif", counts, compression="zlib", photometric="minisblack")
    save_hdf5(tmp_path / "a.h5", data=counts)
    keywords = {"angles_deg": ANGLES, "flat": flat, "dark": dark}
    loaded = fv.read_scan(tmp_path / name, **keywords)
    monkeypatch.setattr(lazy, "LAZY_BYTES", 1000)
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 1000)
    scan = fv.read_scan(tmp_path / name, **keywords)
    assert scan.is_lazy and not loaded.is_lazy
    assert scan.data.numblocks == (4, 1, 1)
    assert np.array_equal(pickle.loads(pickle.dumps(scan.data)).compute(), loaded.data)
    frames = read_raw(tmp_path / name).frames
    for region in (np.s_[7], np.s_[::-5, 1, 3:9:2], np.s_[[9, 2], ::-1], np.s_[3:3]):
        assert np.array_equal(frames[region].compute(), counts[region])


@pytest.mark.parametrize(
    ("name", "chunks"),
    [
        ("a.npy", (8, 2, 20)),
        ("frames", (8, 2, 20)),
        ("by_row.h5", (12, 1, 20)),
        ("by_view.h5", (2, 8, 20)),
    ],
)
def test_blocks_follow_what_the_file_can_read_cheaply(
    tmp_path, monkeypatch, measured, name, chunks
):
    counts = np.tile(measured[1], (1, 2, 1))
    np.save(tmp_path / "a.npy", counts)
    (tmp_path / "frames").mkdir()
    for index, frame in enumerate(counts):
        tifffile.imwrite(tmp_path / "frames" / f"{index}.tif", frame, byteorder=">")
    for file_name, stored in (("by_row.h5", (12, 1, 20)), ("by_view.h5", (1, 8, 20))):
        with h5py.File(tmp_path / file_name, "w") as file:
            file.create_dataset("data", data=counts, chunks=stored, compression="gzip")
    monkeypatch.setattr(lazy, "BAND_ROWS", 2)
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 1280)
    scan = fv.read_scan(tmp_path / name, lazy=True, angles_deg=ANGLES, flat=6e4)
    assert scan.data.chunksize == chunks
    part = scan.select([9, 1]).select_rows(3, 6).load()
    assert np.allclose(part.data, np.log(6e4 / counts[[9, 1], 3:6]), atol=1e-5)


def test_frames_from_elsewhere_become_a_scan(measured):
    integrals, counts, flat, dark = measured
    raw = RawScan(frames=counts, flat=flat, keywords={"angles_deg": ANGLES})
    assert np.allclose(scan_from_raw(raw, dark=dark, counts=None).data, integrals, atol=1e-4)


def test_identify_declines_what_is_not_ours(tmp_path, scan, result):
    tifffile.imwrite(tmp_path / "a.tif", scan.data[0])
    Image.new("L", (3, 2)).save(tmp_path / "a.png")
    np.save(tmp_path / "a.npy", scan.data)
    np.savez(tmp_path / "a.npz", scan.data)
    save_hdf5(tmp_path / "a.h5", data=scan.data)
    for name in ("b.tif", "b.mat", "b.h5", "b.nii", "b.dcm", "b.log", "b.xtekct", "b.zarr", "b"):
        (tmp_path / name).write_text("something else")
    for path in [*tmp_path.iterdir(), tmp_path, tmp_path / "absent.tif", "\0", None]:
        assert identify(path) is None, path
    fv.write(tmp_path / "s.tif", scan)
    fv.write(tmp_path / "r.tif", result)
    assert (identify(tmp_path / "s.tif"), identify(tmp_path / "r.tif")) == ("scan", "result")


def test_the_wrong_reader_names_the_right_one(tmp_path, scan, result):
    fv.write(tmp_path / "s.tif", scan)
    fv.write(tmp_path / "r.tif", result)
    for read, name, right in [
        (fv.read_image, "s.tif", "read_scan"),
        (fv.read_result, "s.tif", "read_scan"),
        (fv.read_scan, "r.tif", "read_image"),
    ]:
        with pytest.raises(fv.FewviewError, match=right):
            read(tmp_path / name)


@pytest.fixture
def square():
    """A sinogram of as many views as columns."""
    geometry = fv.ParallelBeam(angles_deg=np.arange(36) * 5, columns=36, pitch=0.5)
    return fv.simulate(fv.phantoms.ellipses("abdomen", fv.Grid((30, 30), 0.5)), geometry)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_square_sinogram_is_read_either_way_with_its_pitch(tmp_path, square, order):
    angles, saved = square.geometry.angles_deg, square.data.transpose(order)
    np.savez(tmp_path / "a.npz", sinogram=saved, pitch=0.5)
    resolution = np.array([2, 0.2])[list(order)].tolist()
    metadata = {"unit": "mm"}
    tifffile.imwrite(
        tmp_path / "a.tif", saved, imagej=True, resolution=resolution, metadata=metadata
    )
    np.savetxt(tmp_path / "a_angles.txt", angles)
    for name, keywords in (("a.npz", {"angles_deg": angles}), ("a.tif", {})):
        scan = fv.read_scan(tmp_path / name, **keywords)
        assert np.array_equal(scan.data, square.data)
        assert scan.geometry.pitch == 0.5


def test_gaps_in_line_integrals_are_filled_and_counted(tmp_path):
    data = np.tile(np.arange(8, dtype=np.float32), (12, 1))
    broken = data.copy()
    broken[3, 2], broken[:, 5] = np.nan, np.inf
    np.save(path := tmp_path / "a.npy", broken)
    with pytest.warns(UserWarning, match="13 NaN or infinite"):
        scan = fv.read_scan(path, angles_deg=ANGLES, counts=False)
    assert scan.provenance["preparation"][0]["repaired"] == 13
    assert np.allclose(scan.data, data)
    assert np.allclose(fv.read_scan(path, angles_deg=ANGLES, counts=False, lazy=True).data, data)
    np.save(path, data * np.nan)
    with pytest.raises(fv.FewviewError, match="NaN"):
        fv.read_scan(path, angles_deg=ANGLES, counts=False)


def test_plain_hdf5_has_its_links_attributes_and_units_read(tmp_path, measured):
    save_hdf5(tmp_path / "frames.h5", data=measured[0])
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["values"] = h5py.ExternalLink("frames.h5", "run/data")
        file["truth"], file["phi"], file["pitch"] = np.ones((5, 5)), np.deg2rad(3 * ANGLES), 50
        file["phi"].attrs["units"], file["pitch"].attrs["units"] = "rad", "um"
        file.attrs.update(axis_column=9, SOD=100.0)
    assert identify(tmp_path / "a.h5") == "scan"
    scan = fv.read_scan(tmp_path / "a.h5")
    assert np.allclose(scan.data, measured[0])
    assert np.allclose(scan.geometry.angles_deg, 3 * ANGLES)
    assert (scan.geometry.pitch, scan.geometry.axis_column) == (0.05, 9)
    assert "SOD was not used; give source_to_axis" in scan.provenance["notes"][0]


def test_a_flat_without_a_beam_is_left_out(tmp_path, measured):
    integrals, counts, flat, dark = measured
    np.savez(tmp_path / "a.npz", data=counts, flats=[dark, flat, flat], dark=dark, angles=ANGLES)
    assert np.allclose(fv.read_scan(tmp_path / "a.npz").data, integrals, atol=1e-4)


def test_signed_values_that_imagej_saved_keep_their_sign(tmp_path):
    hounsfield = np.array([[-1000, 0, 40], [1200, -5, 3]])
    line = {"cf": 0, "c0": -32768.0, "c1": 1.0, "vunit": "Gray Value"}
    stored = (hounsfield + 32768).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", stored, imagej=True, metadata=line)
    assert np.array_equal(fv.read_image(tmp_path / "a.tif")[0], hounsfield)


def test_other_programs_words_and_swapped_arguments_are_answered(square):
    with pytest.raises(fv.FewviewError, match="did you mean axis_column"):
        fv.read_scan("a.tif", center=3)
    with pytest.raises(fv.FewviewError, match="path of one file or folder"):
        fv.write(square, "a.tif")
