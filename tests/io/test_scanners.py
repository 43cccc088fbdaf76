import numpy as np
import pytest
import scipy.io
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import fewview as fv
from fewview.io.reading import identify, read_raw
from fewview.io.text import ScannerLog

XTEKCT = """[XTekCT]
Name=part
InputSeparator=_
InputFolderName=
SrcToObject=50
SrcToDetector=200
DetectorPixelsX=20
DetectorPixelsY=4
DetectorPixelSizeX=0.2
DetectorPixelSizeY=0.4
DetectorOffsetX=0
WhiteLevel=60000.0
Projections=12
InitialAngle=5
AngularStep=30
[Xrays]
Name=tube
"""
SKYSCAN = """[System]
Camera Pixel Size (um)=   9.00
[Acquisition]
Filename Prefix=bone_2_
Number Of Files=   13
Number Of Rows=    4
Number Of Columns=   20
Camera binning=4x4
Optical Axis (line)=    1
Object to Source (mm)=100.0
Camera to Source (mm)=250.0
Image Pixel Size (um)=14.40
Reference Intensity=60000
Rotation Step (deg)=15,000
Rotation Direction=CC
[Reconstruction]
Rotation Step (deg)=1
"""


def scanner_folder(folder, measured, name, text, frame_name, first):
    (folder / name).write_text(text, newline="\r\n")
    for index, frame in enumerate(np.rint(60000 * np.exp(-measured[0])).astype("u2"), first):
        tifffile.imwrite(folder / frame_name.format(index), frame)
    return folder / name


@pytest.fixture
def nikon(tmp_path, measured):
    tifffile.imwrite(tmp_path / "part_0013.tif", measured[1][0])
    return scanner_folder(tmp_path, measured, "part.xtekct", XTEKCT, "part_{:04}.tif", 1)


@pytest.fixture
def skyscan(tmp_path, measured):
    tifffile.imwrite(tmp_path / "bone_2_arc.tif", np.zeros((2, 2)))
    return scanner_folder(tmp_path, measured, "bone_2_.log", SKYSCAN, "bone_2_{:08}.tif", 0)


def test_nikon(nikon, measured):
    nikon.with_name("part_recon.xtekct").write_text(XTEKCT)
    scan = fv.read_scan(nikon.parent)
    assert np.allclose(scan.data, measured[0], atol=1e-4)
    assert scan.geometry == fv.ConeBeam(
        angles_deg=-5 - 30 * np.arange(12),
        rows=4,
        columns=20,
        pitch=(0.4, 0.2),
        source_to_axis=50,
        source_to_detector=200,
    )
    assert (identify(nikon), scan.provenance["axis_known"]) == ("scan", False)


@pytest.mark.parametrize(
    ("lines", "column"),
    [
        ("ObjectOffsetX=0.1", 11.5),
        ("CentreOfRotationTop=-0.4\nCentreOfRotationBottom=-0.4", 7.5),
        ("DetectorOffsetX=0.6", 6.5),
    ],
)
def test_nikon_axis(nikon, lines, column):
    nikon.write_text(XTEKCT.replace("DetectorOffsetX=0", lines))
    assert fv.read_scan(nikon).geometry.axis_column == pytest.approx(column)


def test_nikon_angle_files_turn_the_same_way_as_the_settings(nikon):
    turned = 30 * np.arange(13) + np.arange(13) % 2
    ang = "".join(f"{n}:\t{(5 - a) % 360:07.3f}\n" for n, a in enumerate(turned, 1))
    ctdata = "".join(f"{n}\t{a}\t{n / 2}\n" for n, a in enumerate(turned[:12], 1))
    for name, text in [
        ("part.ang", "Proj\tAngle(deg)\n" + ang),
        ("_ctdata.txt", "Projections\tFrames\n12\t1\nProjection\tAngle(deg)\tTime(s)\n" + ctdata),
    ]:
        nikon.with_name(name).write_text(text)
        scan = fv.read_scan(nikon)
        assert np.allclose(scan.geometry.angles_deg, -5 - turned[:12])
        assert scan.provenance["angles"] == name


def test_skyscan(skyscan, measured):
    scan = fv.read_scan(skyscan.parent)
    geometry = scan.geometry
    assert np.allclose(scan.data, measured[0], atol=1e-4)
    assert geometry.angles_deg.tolist() == list(range(0, 180, 15))
    assert (geometry.pitch, geometry.magnification) == pytest.approx((0.036, 2.5))
    assert geometry.centre_row == 2
    skyscan.write_text(SKYSCAN.replace("=CC", "=CW").replace("Image Pixel", "Other"))
    geometry = fv.read_scan(skyscan).geometry
    assert (geometry.angles_deg[1], geometry.pitch) == (-15, 0.036)


def test_missing_frames_and_bad_settings_are_named(nikon, skyscan):
    for old, new, message in [
        ("Object=50", "Object=fifty", "SrcToObject in part.xtekct is 'fifty'"),
        ("PixelsX=20", "PixelsX=40", "frames of 4 × 40"),
        ("Projections=12", "Projections=1e12", "part_0014.tif is missing"),
    ]:
        nikon.write_text(XTEKCT.replace(old, new))
        with pytest.raises(fv.FewviewError, match=message):
            fv.read_scan(nikon)
    skyscan.with_name("bone_2_00000004.tif").unlink()
    with pytest.raises(fv.FewviewError, match="number 4 of bone_2_ is missing"):
        fv.read_scan(skyscan)


def test_frames_show_although_a_distance_is_missing(nikon, skyscan):
    nikon.write_text(XTEKCT.replace("SrcToDetector=200", ""))
    skyscan.write_text(SKYSCAN.replace("Camera to Source (mm)=250.0", ""))
    for path in (nikon, skyscan):
        assert read_raw(path).frames.shape == (12, 4, 20)
        with pytest.raises(fv.FewviewError, match="give source_to_detector"):
            fv.read_scan(path)
        assert fv.read_scan(path, source_to_detector=300).geometry.source_to_detector == 300


@given(
    value=st.floats(allow_nan=False, allow_infinity=False),
    key=st.sampled_from(["Rotation Step (deg)", "  rotation step(deg) "]),
    decimal=st.sampled_from(".,"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
def test_settings_in_any_style(tmp_path_factory, value, key, decimal, newline, encoding):
    path = tmp_path_factory.getbasetemp() / "any.log"
    lines = ["[Acquisition]", "stray µ", f"{key}= {value!r}".replace(".", decimal)]
    path.write_bytes(newline.join(lines).encode(encoding))
    assert ScannerLog(path, ("Acquisition",)).number("Rotation Step (deg)") == value


def test_helsinki_volume_scan(tmp_path, measured):
    parameters = {
        "angles": np.arange(12),
        "distanceSourceOrigin": 21,
        "distanceSourceDetector": 55,
        "distanceUnit": "cm",
        "pixelSize": 0.005,
        "binningPost": 4,
    }
    struct = {"sinogram": measured[0].transpose(2, 0, 1), "parameters": parameters}
    scipy.io.savemat(tmp_path / "a.mat", {"CtData": struct})
    scan = fv.read_scan(tmp_path / "a.mat")
    assert np.allclose(scan.data, measured[0])
    assert scan.geometry == fv.ConeBeam(
        angles_deg=range(12),
        rows=4,
        columns=20,
        pitch=0.2,
        source_to_axis=210,
        source_to_detector=550,
    )


def test_nikon_input_name_and_units(nikon, measured):
    expected = fv.read_scan(nikon)
    for number in range(1, 15):
        tifffile.imwrite(nikon.with_name(f"volume_{number:04}.tif"), measured[2])
    nikon.write_text(XTEKCT.replace("Name=part", "Name=volume\nInputName=part\nUnits=cm"))
    scan = fv.read_scan(nikon.rename(nikon.with_name("volume.xtekct")))
    assert np.array_equal(scan.data, expected.data)
    assert (scan.geometry.pitch, scan.geometry.source_to_axis) == ((4, 2), 500)


def test_what_a_scanner_states_and_is_not_applied_gives_a_warning(nikon, skyscan):
    for path, text, message in [
        (nikon, "CentreOfRotationTop=0.5", r"slants by 2\.5 pixels"),
        (skyscan, "Number of connected scans=3", "part 1 of 3 connected scans"),
        (skyscan, "Flat Field Correction=OFF", "no flat field"),
    ]:
        assert not fv.read_scan(path).provenance.warnings
        sound = path.read_text()
        path.write_text(sound.replace("]\n", f"]\n{text}\n"))
        with pytest.warns(UserWarning, match=message):
            fv.read_scan(path)
        path.write_text(sound)


def test_words_and_names_may_carry_comments(skyscan):
    for frame in skyscan.parent.glob("*.tif"):
        frame.rename(frame.with_name(frame.name.replace("bone", "Za\u0308hne")))
    text = SKYSCAN.replace("=CC", "=cw ; checked").replace("=bone_2_", "=Z\xe4hne_2_  # left")
    skyscan.write_text(text, encoding="utf-8")
    assert fv.read_scan(skyscan).geometry.angles_deg[1] == -15
