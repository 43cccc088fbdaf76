"""The MATLAB structs of the University of Helsinki's CT laboratory."""

import re
from typing import Any

import numpy as np

from fewview.io.angles import AngleList
from fewview.io.raw import RawScan
from fewview.io.source import Source
from fewview.io.units import millimetres
from fewview.io.variables import Variables
from fewview.model.grid import Grid

# The 2022 challenge's reconstructions state no size; it is the 0.2 mm pitch as seen on the axis.
_CHALLENGE_IMAGE = re.compile(r"recon(Full|Limited)Fbp(Seg)?")
_CHALLENGE_GRID = Grid((512, 512), 0.2 * 410.66 / 553.74)


def is_struct(name: str) -> bool:
    return name.lower().startswith("ctdata")


def raw_scan(source: Source, variables: Variables) -> RawScan | None:
    """The scan in a struct with ``sinogram`` and ``parameters``, if there is one."""
    structs = [name.removesuffix("/sinogram") for name in variables if name.endswith("/sinogram")]
    structs = [name for name in structs if f"{name}/parameters/distanceSourceOrigin" in variables]
    if not structs:
        return None
    struct = source.choose("scans", structs)

    def stated(name: str, default: Any = None) -> Any:
        variable = variables.get(f"{struct}/parameters/{name}")
        return default if variable is None else np.asarray(variable.load()).tolist()

    frames = variables[f"{struct}/sinogram"].load()
    if frames.ndim == 3:
        frames = frames.transpose(1, 2, 0)  # from ASTRA's (column, view, row)
    mm = millimetres(stated("distanceUnit")) or 1.0
    lengths = {
        # pixelSize is that of the detector before binning.
        "pitch": stated("pixelSizePost") or stated("pixelSize", 0) * stated("binningPost", 1),
        "source_to_axis": stated("distanceSourceOrigin"),
        "source_to_detector": stated("distanceSourceDetector"),
    }
    keywords = {"beam": "cone" if frames.ndim == 3 else "fan", "view_axis": 0, "counts": False}
    angles = stated("angles")
    return RawScan(
        frames=frames,
        keywords=keywords | {name: length * mm for name, length in lengths.items() if length},
        angle_list=None if angles is None else AngleList.from_array("angles", angles, "deg"),
    )


def image_grid(name: str, shape: tuple[int, ...]) -> Grid:
    known = _CHALLENGE_IMAGE.fullmatch(name) and shape == _CHALLENGE_GRID.shape
    return _CHALLENGE_GRID if known else Grid(shape)
