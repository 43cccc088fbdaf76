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


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("views", "flats", "other", "count"),
    [
        ("oak_{}.tif", "oak_flat_{}.tif", "pine_flat_{}.tif", 2),
        ("oak_{}.tif", "ff_{}.tif", "white_pine_{}.tif", 12),
        ("oak1_{}.tif", "oak1_flat_{}.tif", "oak12_flat_{}.tif", 2),
        ("oak_{}.tif", "pine_flat_{}.tif", "preview_{}.tif", 1),
        ("scan_5/p{}.tif", "flats/{}.tif", "scan_6/flat{}.tif", 2),
    ],
)
def test_only_the_samples_own_flats_are_used(tmp_path, measured, views, flats, other, count):
    _, counts, flat, _ = measured
    save(tmp_path, views, counts)
    save(tmp_path, flats, [flat] * 2)
    save(tmp_path, other, [flat // 2] * count)
    assert np.array_equal(read_raw((tmp_path / views).parent).flat, [flat] * 2)


def test_a_second_scan_is_not_taken_for_flats_or_views_without_a_word(tmp_path, measured):
    save(tmp_path, "oak1_{}.tif", measured[1])
    save(tmp_path, "white_pine_{}.tif", measured[1])
    assert read_raw(tmp_path).flat is None
    with pytest.warns(UserWarning, match=r"white_pine_#\.tif seems to belong to another sample"):
        fv.read_scan(tmp_path, angles_deg=ANGLES)
    save(tmp_path, "oak2_{}.tif", measured[1])
    with pytest.warns(UserWarning, match="count up in 2 runs"):
        fv.read_scan(tmp_path, angles_deg=range(24), flat=60_000)


def test_a_short_calibration_series_is_passed_over(tmp_path, measured):
    save(tmp_path, "tomo_{}.tif", [*measured[1]] * 5)
    save(tmp_path, "grid_{}.tif", measured[1][:4])
    assert len(read_raw(tmp_path).frames) == 60


def test_a_scanners_settings_beside_the_frames_are_used_or_named(tmp_path, measured):
    save(tmp_path, "part/p{}.tif", measured[1])
    (tmp_path / "part.nsipro").write_text("<NSI Reconstruction Project>")
    with pytest.warns(UserWarning, match=r"part\.nsipro describes a cone beam"):
        fv.read_scan(tmp_path / "part", angles_deg=ANGLES)
    distances = {"source_to_axis": 50, "source_to_detector": 400}
    given = fv.read_scan(tmp_path / "part", angles_deg=ANGLES, pitch=0.4, **distances)
    assert not given.provenance.warnings
    (tmp_path / "part/p.pca").write_text("[Geometry]\nFDD=400\nFOD=50\nVoxelSizeX=0.05")
    assert fv.read_scan(tmp_path / "part", angles_deg=ANGLES).geometry == given.geometry
