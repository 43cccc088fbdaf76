import h5py
import numpy as np
import pytest
from PIL import Image

import fewview as fv
from fewview.io.reading import identify, read_raw


def test_helsinki(data_dir):
    folder = data_dir / "htc2022"
    scan = fv.read_scan(folder / "htc2022_ta_full.mat")
    assert scan.geometry == fv.FanBeam(
        angles_deg=np.arange(721) / 2,
        columns=560,
        pitch=0.2,
        source_to_axis=410.66,
        source_to_detector=553.74,
    )
    assert np.array_equal(
        fv.read_scan(folder / "htc2022_ta_sparse_example.mat").data, scan.data[:121]
    )
    for name in ("htc2022_ta_full_recon_fbp.mat", "htc2022_ta_full_recon_fbp_seg.mat"):
        assert identify(folder / name) == "image"
        assert fv.read_image(folder / name)[1].spacing == pytest.approx((0.148322,) * 2, abs=1e-6)


def test_tooth(data_dir):
    path = data_dir / "tooth" / "tooth.h5"
    with h5py.File(path) as file:
        data, flat, dark = (file[f"exchange/data{end}"][()] for end in ("", "_white", "_dark"))
    expected = -np.log((data - dark.mean(0)) / (flat.mean(0) - dark.mean(0)))
    scan = fv.read_scan(path)
    assert np.allclose(scan.data, expected, atol=1e-5)
    assert (scan.geometry.unit, scan.provenance["axis_known"]) == ("pixel", False)


def test_folder_and_nxtomo_of_the_same_frames_agree(data_dir):
    folder = data_dir / "tiff_folder"
    packed = fv.read_scan(folder / "repacked_nxtomo.nx")
    for path in (folder, folder / "tiffs"):
        scan = fv.read_scan(path)
        assert np.array_equal(scan.geometry.angles_deg, np.loadtxt(folder / "angles.txt")[10:101])
        assert np.allclose(scan.data, packed.data, atol=1e-3)
        assert scan.provenance["preparation"][0]["repaired"] == 91


def test_walnut(data_dir):
    path = data_dir / "walnut" / "walnut_sinogram.png"
    scan = fv.read_scan(
        path, angles_deg=np.arange(120) * 3, pitch=0.35, source_to_axis=110, source_to_detector=300
    )
    assert scan.geometry.beam == "fan"
    assert np.array_equal(scan.data, np.asarray(Image.open(path)).T)


def test_scans_without_their_frames(data_dir):
    with pytest.raises(fv.FewviewError, match=r"put pco1-24888\.hdf in the same folder"):
        fv.read_scan(data_dir / "nxtomo_broken_link" / "24888.nxs")
    with pytest.raises(fv.FewviewError, match="3142 projections"):
        fv.read_scan(data_dir / "nikon" / "settings.xtekct")


def test_clinical(data_dir):
    volume, grid = fv.read_image(data_dir / "clinical" / "abdomen.nii.gz")
    assert grid == fv.Grid((112, 101, 122), 3)
    spine = np.argwhere(volume[60:90, :, 50:72] > 300)
    assert np.median(spine[:, 1]) > 55  # at the bottom of the picture
    head, grid = fv.read_image(data_dir / "clinical" / "head" / "10.dcm")
    assert (head[0, 0], grid.spacing[0]) == (-1000, pytest.approx(0.488, abs=1e-3))


def test_other_programs_files(data_dir):
    folder = data_dir / "formats"
    for path in folder.glob("pillow/1*"):
        assert np.array_equal(fv.read_image(path)[0], np.asarray(Image.open(path)))
    grid = fv.read_image(folder / "imagej" / "xyz_8bit__mitotic_plate_calibrated.tiff")[1]
    assert grid.spacing == pytest.approx((3e-3, 1e-3 / 11.737581, 1e-3 / 11.737581))
    assert fv.read_image(folder / "imagej" / "zcyx.tiff", dataset=1)[0].shape == (25, 50, 50)
    assert fv.read_image(folder / "mat73" / "array.mat", dataset="a2x2")[0].tolist() == [
        [1, 3],
        [4, 2],
    ]


def test_dendrite_spans_a_half_turn(data_dir):
    angles = fv.read_scan(data_dir / "dendrite" / "RealDataDend.mat").geometry.angles_deg
    assert np.ptp(angles) == pytest.approx(179.5, abs=0.05)


def test_neutron_series_opens_with_only_its_angles(data_dir):
    folder = data_dir / "neutron_series"
    raw = read_raw(folder, lazy=True)
    assert (np.median(raw.flat), np.median(raw.dark)) == pytest.approx((1625, 298), rel=0.03)
    assert (len(raw.flat), len(raw.dark), raw.warnings) == (10, 10, {})
    assert fv.read_scan(folder, angles_deg=np.arange(376) * 0.96).data.shape == (376, 24, 835)
