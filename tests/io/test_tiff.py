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
