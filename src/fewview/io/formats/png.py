"""PNG and BMP pictures, of 8 or 16 bits."""

from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

from fewview.io import limits
from fewview.io.axes import grey
from fewview.io.lazy import Region, open_array
from fewview.io.raw import RawScan
from fewview.io.source import Source
from fewview.model.grid import Grid


def read_image(source: Source) -> tuple[Any, Grid]:
    path = source.path
    with Image.open(path, formats=("PNG", "BMP")) as picture:
        shape = (picture.height, picture.width)
        # Even at one bit per pixel, deflate cannot make a picture smaller than this.
        limits.require_stored(
            path, limits.check_array(path, shape, "u1") / 8 / limits.DEFLATE_RATIO
        )
        if picture.mode in ("L", "I;16"):
            picture.verify()
            dtype = np.uint8 if picture.mode == "L" else np.uint16
            return open_array(path, shape, dtype, partial(_read, path), source.lazy), Grid(shape)
        if picture.format == "BMP":
            values = np.asarray(picture.convert("RGB"))
        else:  # Pillow would cut 16-bit colour to 8 bits
            values = imagecodecs.png_decode(path.read_bytes())
    return (grey(source, values) if values.ndim == 3 else values), Grid(shape)


def read_raw(source: Source) -> RawScan:
    return RawScan(frames=read_image(source)[0])


def _read(path: Path, region: Region) -> Any:
    with Image.open(path) as picture:
        return np.array(picture)[region]
