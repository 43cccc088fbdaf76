import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate

import fewview as fv
from fewview.io.reading import identify

# (z towards the head, y towards the back, x towards the patient's left), in steps of 3, 2 and 1 mm
STORED = (np.arange(4 * 40 * 36).reshape(4, 40, 36) % 2001 - 500).astype(np.int16)
HU = 2.0 * STORED - 24


def dataset(**elements):
    made = pydicom.Dataset()
    made.update(elements)
    return made


def save_dicom(path, pixels, encode=None, syntax=None, **elements):
    usual = {
        "SOPClassUID": uid.CTImageStorage,
        "Modality": "CT",
        "SeriesInstanceUID": "1.2.3",
        "SeriesNumber": 2,
        "PixelSpacing": [2, 1],
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "RescaleSlope": 2,
        "RescaleIntercept": -24,
        "SliceThickness": 9,
    }
    image = dataset(**usual | elements)
    image.set_pixel_data(np.ascontiguousarray(pixels), "MONOCHROME2", 12)
    if encode:
        image.PixelData = encapsulate(
            [bytes(encode(p)) for p in pixels.reshape(-1, *pixels.shape[-2:])]
        )
    if syntax == uid.RLELossless:
        image.compress(syntax)
    elif syntax:
        image.file_meta.TransferSyntaxUID = syntax
    image.save_as(path, enforce_file_format=True)


def save_series(folder, volume=STORED, position=lambda z: [0, 0, 3 * z], **elements):
    for z, pixels in enumerate(volume):
        # Neither names nor instance numbers are in the order of the positions.
        number = (3 * z + 2) % 4
        place = {"ImagePositionPatient": position(z), "InstanceNumber": number}
        save_dicom(folder / f"IM{number}", pixels, **place, **elements)


def assert_is_the_volume(path, **keywords):
    image, grid = fv.read_image(path, **keywords)
    assert np.array_equal(np.asarray(image), HU)
    assert grid.spacing == pytest.approx((3, 2, 1))
    assert identify(path) == "image"


def jpeg_2000(pixels):
    return imagecodecs.jpeg2k_encode(pixels, codecformat="j2k")


def twelve_bits(pixels):
    return pixels.view(np.uint16) & 0xFFF


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.ImplicitVRLittleEndian, None),
        (uid.DeflatedExplicitVRLittleEndian, None),
        (uid.RLELossless, None),
        (uid.JPEGLSLossless, lambda p: imagecodecs.jpegls_encode(twelve_bits(p))),
        (uid.JPEGLosslessSV1, lambda p: imagecodecs.ljpeg_encode(twelve_bits(p), bitspersample=12)),
        (uid.JPEG2000Lossless, jpeg_2000),
    ],
)
def test_series_is_ordered_spaced_and_rescaled(tmp_path, syntax, encode):
    save_series(tmp_path, syntax=syntax, encode=encode)
    (tmp_path / "notes.txt").write_text("not a slice")
    assert_is_the_volume(tmp_path)


def test_prone_and_coronal_series_are_turned(tmp_path):
    save_series(tmp_path, STORED[:, ::-1, ::-1], ImageOrientationPatient=[-1, 0, 0, 0, -1, 0])
    assert_is_the_volume(tmp_path, lazy=True)
    coronal = {"ImageOrientationPatient": [1, 0, 0, 0, 0, -1], "PixelSpacing": [3, 1]}
    save_series(tmp_path, STORED[::-1, :4].transpose(1, 0, 2), lambda y: [0, 2 * y, 0], **coronal)
    image, grid = fv.read_image(tmp_path)
    assert np.array_equal(image, HU[:, :4])
    assert grid.spacing == (3, 2, 1)


@pytest.mark.parametrize(
    "syntax", [None, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless, uid.JPEG2000Lossless]
)
def test_enhanced_multi_frame_file(tmp_path, syntax):
    frames = [
        dataset(PlanePositionSequence=[dataset(ImagePositionPatient=[0, 0, -3 * z])])
        for z in range(4)
    ]
    shared = dataset(PixelMeasuresSequence=[dataset(PixelSpacing=[2, 1])])
    groups = {
        "PerFrameFunctionalGroupsSequence": frames,
        "SharedFunctionalGroupsSequence": [shared],
    }
    encode = jpeg_2000 if syntax == uid.JPEG2000Lossless else None
    save_dicom(tmp_path / "a.dcm", STORED[::-1], encode, syntax, PixelSpacing=None, **groups)
    assert_is_the_volume(tmp_path / "a.dcm")


def test_padding_becomes_air(tmp_path):
    save_dicom(tmp_path / "slice", STORED[0], PixelPaddingValue=-500, PixelPaddingRangeLimit=-499)
    image, grid = fv.read_image(tmp_path / "slice")
    assert image[0, :3].tolist() == [-1000, -1000, HU[0, 0, 2]]
    assert grid == fv.Grid((40, 36), (2, 1))


def test_scouts_are_left_out_and_a_second_series_needs_a_choice(tmp_path):
    save_series(tmp_path)
    other = {"SeriesInstanceUID": "1.2.4", "SeriesNumber": 7}
    save_dicom(tmp_path / "b.dcm", STORED[0, :9], ImageType=["ORIGINAL", "LOCALIZER"], **other)
    assert_is_the_volume(tmp_path)
    save_dicom(tmp_path / "b.dcm", STORED[0, :9], **other)
    with pytest.raises(fv.FewviewError, match=r"2 DICOM series \(2, 7\)"):
        fv.read_image(tmp_path)
    assert_is_the_volume(tmp_path, dataset=2)


@pytest.mark.parametrize("colours", ["RGB", "PALETTE COLOR"])
def test_a_screenshot_among_the_slices_is_left_out(tmp_path, colours):
    save_series(tmp_path)
    picture = dataset(SOPClassUID=uid.SecondaryCaptureImageStorage)
    picture.set_pixel_data(np.zeros((4, 5, 3) if colours == "RGB" else (4, 5), "u1"), colours, 8)
    picture.save_as(tmp_path / "report.dcm", enforce_file_format=True)
    assert_is_the_volume(tmp_path)
    with pytest.raises(fv.FewviewError, match="no grey DICOM image"):
        fv.read_image(tmp_path / "report.dcm")


def test_a_table_takes_the_place_of_slope_and_intercept(tmp_path):
    table = dataset()
    table.add_new("LUTDescriptor", "SS", [3, -499, 16])
    table.add_new("LUTData", "US", [7, 50, 900])
    unscaled = {"RescaleSlope": None, "RescaleIntercept": None}
    save_dicom(tmp_path / "a.dcm", STORED[0], ModalityLUTSequence=[table], **unscaled)
    assert fv.read_image(tmp_path / "a.dcm")[0][0, :5].tolist() == [7, 7, 50, 900, 900]


def test_an_encoding_without_a_decoder_is_not_called_damaged(tmp_path):
    save_dicom(tmp_path / "a.dcm", STORED[0], bytes, uid.JPEG2000MCLossless)
    with pytest.raises(fv.FewviewError, match=r"JPEG 2000 Part 2.*export it uncompressed"):
        fv.read_image(tmp_path / "a.dcm")


def test_a_gap_is_refused_and_a_tilt_is_reported(tmp_path):
    save_series(tmp_path, position=lambda z: [0, z, 3 * z])
    with pytest.warns(UserWarning, match="tilted by 18.4°"):
        assert_is_the_volume(tmp_path)
    (tmp_path / "IM1").unlink()
    with pytest.raises(fv.FewviewError, match="3 to 6 mm apart"):
        fv.read_image(tmp_path)


@pytest.mark.parametrize("codes", ["LPS", "RAS", "IRP", "ASL"])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_in_any_orientation(tmp_path, codes, name):
    lps = nibabel.Nifti1Image(STORED.T, np.diag([-1e3, -2e3, 3e3, 1]))
    to_axes = nibabel.orientations.axcodes2ornt
    turned = lps.as_reoriented(nibabel.orientations.ornt_transform(to_axes("LPS"), to_axes(codes)))
    turned.header.set_xyzt_units("micron")
    turned.header.set_slope_inter(2, -24)
    nibabel.save(turned, tmp_path / name)
    assert_is_the_volume(tmp_path / name, lazy=name == "a.nii")


def test_a_volume_is_saved_where_it_lay_in_the_patient(tmp_path):
    save_series(tmp_path, position=lambda z: [-11, 23, 70 + 3 * z])
    image, grid = fv.read_image(tmp_path)
    assert grid == fv.Grid(image.shape, (3, 2, 1))
    fv.write_image(tmp_path / "a.nii", image[1:], grid[1:])
    saved = nibabel.as_closest_canonical(nibabel.load(tmp_path / "a.nii"))
    assert saved.affine[:3, 3].tolist() == [11 - 35, -23 - 2 * 39, 73]

    nibabel.save(saved.slicer[6:], tmp_path / "part.nii")
    assert fv.read_image(tmp_path / "part.nii")[1] == grid[1:, :, :-6]

    nibabel.save(nibabel.Nifti1Image(saved.get_fdata(), saved.affine), tmp_path / "other.nii")
    fv.write_image(tmp_path / "again.nii", *fv.read_image(tmp_path / "other.nii"))
    again = nibabel.as_closest_canonical(nibabel.load(tmp_path / "again.nii"))
    assert np.array_equal(again.affine, saved.affine)
    assert np.array_equal(again.get_fdata(), saved.get_fdata())
