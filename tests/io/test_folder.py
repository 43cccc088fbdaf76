from pathlib import Path

import numpy as np
import pytest
import tifffile

import fewview as fv
from fewview.io.names import natural_order
from fewview.io.reading import identify, read_raw

ANGLES = np.arange(12) * 15.0


def save(folder, name, frames):
    for index, frame in enumerate(frames):
        path = folder / name.format(index)
        path.parent.mkdir(exist_ok=True)
        tifffile.imwrite(path, frame)


@pytest.mark.parametrize(
    ("views", "flats", "darks", "opened"),
    [
        ("p{}.tif", "Flat{}.tif", "DarkField_{}.TIFF", ""),
        ("scan_{:06}.tif", "io{:06}.tif", "di{:06}.tif", ""),
        ("white_oak_{}.tif", "white_oak_ff_{}.tif", "white_oak_dark_{}.tif", ""),
        ("tomo/{}.tif", "flats/{}.tif", "darks/{}.tif", ""),
        ("tomo/{}.tif", "open_beam{}.tif", "dark{}.tif", "tomo"),
    ],
)
def test_flats_darks_and_angles_are_found_by_name(tmp_path, measured, views, flats, darks, opened):
    integrals, counts, flat, dark = measured
    save(tmp_path, views, counts)
    save(tmp_path, flats, [flat - 9, flat + 9, flat])
    save(tmp_path, darks, [dark])
    (tmp_path / "._p0.tif").write_text("left by macOS")
    np.savetxt(tmp_path / "theta.csv", ANGLES)
    assert identify(tmp_path / opened) == "scan"
    for lazy in (False, True):
        scan = fv.read_scan(tmp_path / opened, lazy=lazy)
        assert np.allclose(scan.data, integrals, atol=1e-4)
    assert scan.geometry == fv.ParallelBeam(angles_deg=ANGLES, rows=4, columns=20)


def test_a_plain_folder_is_not_claimed_but_opens(tmp_path, measured):
    save(tmp_path, "white_oak_{}.tif", measured[1])
    save(tmp_path, "preview.tif", [np.zeros((2, 2))])
    assert identify(tmp_path) is None
    assert np.array_equal(fv.read_image(tmp_path)[0], measured[1])
    assert read_raw(tmp_path).provenance["notes"] == ["Left out: preview.tif."]


def test_a_neighbours_flat_is_not_borrowed(tmp_path, measured):
    save(tmp_path, "one/p{}.tif", measured[1])
    save(tmp_path, "two/p{}.tif", measured[1])
    save(tmp_path, "flat.tif", [measured[2]])
    assert read_raw(tmp_path / "one").flat is None
    with pytest.raises(fv.FewviewError, match="2 series of frames"):
        read_raw(tmp_path)
    assert read_raw(tmp_path, dataset="two/p#.tif").flat is not None


def test_frames_show_although_the_angle_list_is_unusable(tmp_path, measured):
    save(tmp_path, "p{}.tif", measured[1])
    np.savetxt(tmp_path / "angles.txt", np.arange(15) * 15)
    raw = read_raw(tmp_path)
    assert np.array_equal(raw.frames, measured[1])
    assert "15 angles and the scan has 12 views" in raw.problems["angles_deg"]
    assert fv.read_scan(tmp_path, angle_lines=range(2, 14)).geometry.angles_deg[0] == 30


@pytest.mark.parametrize("lazy", [False, True])
def test_a_frame_of_another_size_is_named(tmp_path, measured, lazy):
    save(tmp_path, "p{}.tif", measured[1])
    save(tmp_path, "p7.tif", [measured[1][0, :3]])
    with pytest.raises(fv.FewviewError, match=r"p7.tif is \(3, 20\)"):
        read_raw(tmp_path, lazy=lazy)


@pytest.mark.parametrize(
    "stems",
    [
        ["p2", "p9", "p010", "p100"],
        ["run1.2", "run1.9", "run1.10"],
        ["at_-10.5", "at_-2", "at_0.25", "at_0.5", "at_10"],
        ["p-1", "p-2", "p-10"],
    ],
)
def test_natural_order(stems):
    paths = [Path(f"{stem}.tif") for stem in stems]
    assert natural_order(reversed(paths)) == paths


@pytest.mark.parametrize(
    "other", ["oak/flat{}.tif", "black_pepper/p{}.tif", "oak_2/dark{}.tif", "2/flat{}.tif"]
)
def test_the_flats_of_a_neighbouring_scan_are_not_borrowed(tmp_path, measured, other):
    _, counts, flat, _ = measured
    save(tmp_path, "oak_1/p{}.tif", counts)
    save(tmp_path, other, [flat] * 2)
    raw = read_raw(tmp_path / "oak_1")
    assert raw.flat is None
    assert raw.dark is None


def test_a_missing_file_takes_its_angle_with_it(tmp_path, measured):
    save(tmp_path, "scan3_{}.tif", measured[1])
    np.savetxt(tmp_path / "angles.txt", ANGLES)
    (tmp_path / "scan3_7.tif").unlink()
    scan = fv.read_scan(tmp_path)
    assert scan.geometry.angles_deg.tolist() == np.delete(ANGLES, 7).tolist()
    assert (
        "lacks 1 of its files, the first of them after scan3_6.tif" in scan.provenance["notes"][0]
    )
    with pytest.raises(fv.FewviewError, match="one view of a series; open its folder"):
        fv.read_scan(tmp_path / "scan3_0.tif")


def test_a_folder_that_only_wraps_another_opens_that(tmp_path, measured):
    (tmp_path / "export").mkdir()
    save(tmp_path / "export", "series/{}.tif", measured[1])
    assert np.array_equal(fv.read_image(tmp_path)[0], measured[1])


def test_a_stack_that_is_opened_alone_names_the_flats_beside_it(tmp_path, measured):
    tifffile.imwrite(tmp_path / "stack.tif", measured[1])
    tifffile.imwrite(tmp_path / "flats.tif", measured[2])
    assert "flats.tif applies only if" in read_raw(tmp_path / "stack.tif").provenance["notes"][0]
