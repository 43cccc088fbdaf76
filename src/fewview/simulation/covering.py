"""A geometry whose detector sees the whole of an object."""

import math
from typing import Any

import numpy as np

from fewview.model import checks
from fewview.model.errors import FewviewError
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid

# The default distances, in widths of the object.
_TO_AXIS, _TO_DETECTOR = 3.0, 4.5


def covering_geometry(
    grid: Grid, beam: str, views: int, arc: float, *, corners: bool, **detector: Any
) -> Geometry:
    """Views spread over ``arc`` degrees, with one detector pixel for each voxel on the axis.

    Args:
        grid: The object's voxels, centred on the axis.
        beam: ``"parallel"``, ``"fan"`` or ``"cone"``.
        views: How many.
        arc: The last view is one step short of it.
        corners: Whether the object may fill the grid's corners; a phantom does not.
        **detector: Arguments of the geometry that are not to be made to fit. None is not given.
    """
    given = {name: value for name, value in detector.items() if value is not None}
    if beam == "cone" and grid.ndim == 2:
        raise FewviewError("A cone beam needs a volume; choose one, or a fan beam.")
    views = checks.positive_count("views", views)
    extent = np.multiply(grid.shape, grid.spacing)
    reach = (math.hypot(*extent[-2:]) if corners else max(extent[-2:])) / 2
    fitted: dict[str, Any] = {}
    zoom = nearest = widest = 1.0
    if beam != "parallel":
        near = given.get("source_to_axis", _TO_AXIS * max(extent[-2:]))
        near = checks.positive_number("source_to_axis", near)
        far = given.get("source_to_detector", near * _TO_DETECTOR / _TO_AXIS)
        far = checks.positive_number("source_to_detector", far)
        fitted |= {"source_to_axis": near, "source_to_detector": far}
        # A source within the object is refused when it is scanned, with a better message.
        reach = min(reach, 0.9 * near)
        zoom, nearest = far / near, far / (near - reach)
        widest = far / math.sqrt(near**2 - reach**2)
    pitch = checks.positive_number("pitch", given.pop("pitch")) if "pitch" in given else None
    across = pitch or min(grid.spacing[-2:]) * zoom
    fitted |= {"pitch": across, "columns": math.ceil(2 * reach * widest / across - 1e-6)}
    if grid.ndim == 3:
        down = pitch if pitch and beam == "cone" else grid.spacing[0] * zoom
        rows = math.ceil(extent[0] * nearest / down) if beam == "cone" else grid.shape[0]
        fitted |= {"pitch": (down, across), "rows": rows}
    angles = np.arange(views) * checks.finite_number("arc", arc) / views
    return Geometry.from_dict(
        fitted | given | {"beam": beam, "unit": grid.unit, "angles_deg": angles}
    )
