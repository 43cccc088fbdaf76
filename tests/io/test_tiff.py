import numpy as np
import pytest
import tifffile
from PIL import Image

import fewview as fv

VOLUME = np.arange(3 * 18 * 20, dtype=np.int16).reshape(3, 18, 20) - 50
GREY = {"photometric": "minisblack"}


@pytest.mark.parametrize(
    "options",
    [
        {"photometric": "rgb", "planarconfig": "separate"},
        {"byteorder": ">", **GREY},
        {"bigtiff": True, "metadata": None, **GREY},
        {"compression": "lzw", "predictor": True, "byteorder": ">", **GREY},
        {"compression": "zstd", "tile": (16, 16), **GREY},
        {"imagej": True, "truncate": True},
        {"ome": True, "compression": "zlib", **GREY},
    ],
)
def test_any_layout_gives_the_same_volume(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, **options)
    image, grid = fv.read_image(tmp_path / "a.tif")
    assert image.dtype == np.int16
    assert np.array_equal(image, VOLUME)
    assert grid == fv.Grid(VOLUME.shape)


def test_frames_appended_one_by_one(tmp_path):
    for frame in VOLUME:
        tifffile.imwrite(tmp_path / "a.tif", frame, append=True)
    assert np.array_equal(fv.read_image(tmp_path / "a.tif")[0], VOLUME)
    tifffile.imwrite(tmp_path / "a.tif", VOLUME[0, 1:], append=True)
    with pytest.raises(fv.FewviewError, match="different sizes"):
        fv.read_image(tmp_path / "a.tif")


def test_calibration_becomes_millimetres(tmp_path):
    imagej = {"axes": "ZYX", "unit": "um", "spacing": 4}
    ome = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 2, "PhysicalSizeZ": 4000}
    for options, spacing in [
        ({"imagej": True, "metadata": imagej, "resolution": (1, 0.5)}, (4e-3, 2e-3, 1e-3)),
        ({"ome": True, "metadata": ome | {"PhysicalSizeZUnit": "nm"}}, (4e-3, 2e-3, 1e-3)),
        ({"resolution": (100, 50), "resolutionunit": "CENTIMETER", **GREY}, (0.1, 0.2, 0.1)),
        ({"resolution": (72, 72), "resolutionunit": "INCH", **GREY}, (1, 1, 1)),
    ]:
        tifffile.imwrite(tmp_path / "a.tif", VOLUME, **options)
        assert fv.read_image(tmp_path / "a.tif")[1].spacing == pytest.approx(spacing)


def test_a_channel_is_chosen_not_guessed(tmp_path):
    both = np.stack([VOLUME, VOLUME + 1], axis=1)
    tifffile.imwrite(tmp_path / "a.tif", both, imagej=True, metadata={"axes": "ZCYX"})
    with pytest.raises(fv.FewviewError, match="2 channels"):
        fv.read_image(tmp_path / "a.tif")
    assert np.array_equal(fv.read_image(tmp_path / "a.tif", dataset=1)[0], VOLUME + 1)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.bmp"])
def test_grey_saved_as_colour_is_grey(tmp_path, name):
    grey = VOLUME[0].astype(np.uint8)
    for mode in ("L", "RGB", "RGBA"):
        Image.fromarray(grey).convert(mode).save(tmp_path / name)
        assert np.array_equal(fv.read_image(tmp_path / name)[0], grey)
    Image.fromarray(np.dstack([grey, grey, ~grey])).save(tmp_path / name)
    with pytest.raises(fv.FewviewError, match="3 colour channels"):
        fv.read_image(tmp_path / name)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", ["palette", "signed"])
def test_stored_numbers_become_values_alone_and_in_a_folder(tmp_path, kind, lazy):
    expected = VOLUME if kind == "signed" else VOLUME.astype(np.uint8)
    for index, frame in enumerate(expected):
        path = tmp_path / f"slice{index}.tif"
        if kind == "palette":
            Image.fromarray(frame).convert("RGB").quantize(256).save(path)
        else:
            line = {"cf": 0, "c0": -32768, "c1": 1}
            tifffile.imwrite(path, frame.view(np.uint16) ^ 0x8000, imagej=True, metadata=line)
    assert np.array_equal(np.asarray(fv.read_image(path, lazy=lazy)[0]), expected[-1])
    assert np.array_equal(np.asarray(fv.read_image(tmp_path, lazy=lazy)[0]), expected)


def test_what_is_only_for_display_changes_nothing(tmp_path):
    frame, falling = VOLUME[0].astype(np.uint8), np.arange(65535, -1, -257, dtype=np.uint16)
    for options in [
        {"photometric": "miniswhite"},
        {"colormap": [falling, falling[::-1], falling]},
        {"colormap": [falling] * 3, "imagej": True},
        {"resolution": (72, 72), "metadata": {"unit": "inch"}, "imagej": True},
    ]:
        tifffile.imwrite(tmp_path / "a.tif", frame, **options)
        image, grid = fv.read_image(tmp_path / "a.tif")
        assert np.array_equal(image, frame)
        assert grid.unit == "pixel"


def test_pages_that_are_stored_differently_keep_their_order(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for frame, compression in zip(VOLUME, [None, "zlib", None], strict=True):
            file.write(frame, compression=compression, metadata=None)
    assert np.array_equal(fv.read_image(tmp_path / "a.tif")[0], VOLUME)


def test_the_images_of_an_ome_file_are_not_joined(tmp_path):
    path = tmp_path / "a.ome.tif"
    with tifffile.TiffWriter(path) as file:
        file.write(VOLUME, metadata={"axes": "ZYX"}, **GREY)
        both = np.stack([VOLUME + 1, VOLUME + 2])
        file.write(both, metadata={"axes": "CZYX", "PhysicalSizeX": 500}, **GREY)
    with pytest.raises(fv.FewviewError, match="2 images"):
        fv.read_image(path)
    assert np.array_equal(fv.read_image(path, dataset=0)[0], VOLUME)
    image, grid = fv.read_image(path, dataset="1/1")
    assert np.array_equal(image, VOLUME + 2)
    assert grid.spacing == (0.5, 0.5, 0.5)


def test_an_ome_stack_that_is_spread_over_files(tmp_path):
    places = "".join(
        f'<TiffData FirstZ="{z}" IFD="0">'
        f'<UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    for z, frame in enumerate(VOLUME):
        xml = (
            f'<OME UUID="urn:uuid:{z}"><Image><Pixels DimensionOrder="XYZCT" Type="int16" '
            'SizeX="20" SizeY="18" SizeZ="3" SizeC="1" SizeT="1" PhysicalSizeX="500">'
            f"{places}</Pixels></Image></OME>"
        )
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", frame, description=xml, metadata=None)
    image, grid = fv.read_image(tmp_path)
    assert np.array_equal(image, VOLUME)
    assert grid.spacing == (0.5, 0.5, 0.5)
    assert np.array_equal(fv.read_image(tmp_path / "z1.ome.tif")[0], VOLUME[1])


def test_our_own_file_saved_again_by_another_program(tmp_path, scan, assert_same):
    fv.write(tmp_path / "a.tif", scan)
    with Image.open(tmp_path / "a.tif") as picture:
        software = picture.tag_v2[305]
        picture.save(tmp_path / "lzw.tif", save_all=True, compression="tiff_lzw")
        picture.save(tmp_path / "bare.tif", save_all=True, software=software)
    assert_same(fv.read_scan(tmp_path / "lzw.tif"), scan)
    assert np.array_equal(fv.read_image(tmp_path / "bare.tif")[0], scan.data)


@pytest.mark.parametrize(
    ("dots", "unit"), [(192, "inch"), (144, "inch"), (1200, "inch"), (37.8, "cm"), (118, "cm")]
)
def test_a_screens_or_printers_resolution_is_no_pixel_size(tmp_path, dots, unit):
    tagged = {"resolutionunit": {"inch": 2, "cm": 3}[unit]}
    for options in (tagged, {"imagej": True, "metadata": {"unit": unit}}):
        tifffile.imwrite(tmp_path / "a.tif", VOLUME[0], resolution=(dots, dots), **options)
        assert fv.read_image(tmp_path / "a.tif")[1] == fv.Grid((18, 20))
