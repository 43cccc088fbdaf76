"""The MATLAB structs of the University of Helsinki's CT laboratory."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fewview.io.raw import RawScan
from fewview.io.units import millimetres
from fewview.model.grid import Grid

# The 2022 challenge's reconstructions state no size; it is the 0.2 mm pitch as seen on the axis.
_CHALLENGE_IMAGE = re.compile(r"recon(Full|Limited)Fbp(Seg)?")
_CHALLENGE_GRID = Grid((512, 512), 0.2 * 410.66 / 553.74)


def is_scan(value: Any) -> bool:
    return isinstance(value, Mapping) and {"sinogram", "parameters"} <= value.keys()


def raw_scan(struct: Mapping[str, Any]) -> RawScan:
    stated, frames = struct["parameters"], struct["sinogram"]
    mm = millimetres(stated.get("distanceUnit", "mm")) or 1.0
    # pixelSize is that of the detector before binning.
    pitch = stated.get("pixelSizePost") or stated["pixelSize"] * stated.get("binningPost", 1)
    keywords = {
        "beam": "fan",
        "angles_deg": np.ravel(stated["angles"]).astype(float),
        "pitch": pitch * mm,
        "source_to_axis": stated["distanceSourceOrigin"] * mm,
        "source_to_detector": stated["distanceSourceDetector"] * mm,
        "counts": False,
    }
    return RawScan(frames=frames, keywords=keywords)


def image_grid(name: str, shape: tuple[int, ...]) -> Grid:
    known = _CHALLENGE_IMAGE.fullmatch(name) and shape == _CHALLENGE_GRID.shape
    return _CHALLENGE_GRID if known else Grid(shape)
