"""A geometry's rays in the plane of rotation, as (x, y) vectors with y up, in float64."""

import numpy as np
from numpy.typing import NDArray

from fewview.model.geometry import DivergentBeam, Geometry

Vectors = NDArray[np.float64]


def view_axes(angles_deg: Vectors) -> tuple[Vectors, Vectors]:
    """Unit vectors along the columns and along the central ray, each (view, 2)."""
    angles = np.deg2rad(angles_deg)
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack([cos, sin], axis=-1), np.stack([-sin, cos], axis=-1)


def column_offsets(geometry: Geometry) -> Vectors:
    """Each column's distance along the detector from where the axis projects."""
    return (np.arange(geometry.columns) - geometry.axis_column) * geometry.column_pitch


def plane_rays(geometry: Geometry) -> tuple[Vectors, Vectors]:
    """A point on each ray and the ray's direction, each (view, column, 2).

    For a point source these are the source and the vector from it to the detector column; a cone
    beam's ray to row r also rises by ``(r - centre_row) * row_pitch`` along the slice axis.
    """
    across, along = view_axes(geometry.angles_deg)
    offsets = column_offsets(geometry)[None, :, None]
    if isinstance(geometry, DivergentBeam):
        detector, _ = view_axes(geometry.angles_deg + geometry.tilt_deg)
        points = -geometry.source_to_axis * along[:, None]
        directions = geometry.source_to_detector * along[:, None] + offsets * detector[:, None]
    else:
        points, directions = offsets * across[:, None], along[:, None]
    shape = (geometry.views, geometry.columns, 2)
    return np.broadcast_to(points, shape), np.broadcast_to(directions, shape)


def column_maps(geometry: Geometry) -> Vectors:
    """Per view, the 2 x 3 matrix that takes (x, y, 1) to (column * depth, depth).

    Depth is the distance from the source along the detector's normal, as a fraction of the
    detector's; it is 1 for a parallel beam.
    """
    maps = np.zeros((geometry.views, 2, 3))
    if isinstance(geometry, DivergentBeam):
        tilt = np.deg2rad(geometry.tilt_deg)
        across, normal = view_axes(geometry.angles_deg + geometry.tilt_deg)
        maps[:, 1, :2], maps[:, 1, 2] = normal, geometry.source_to_axis * np.cos(tilt)
        maps[:, 1] /= geometry.source_to_detector * np.cos(tilt)
        maps[:, 0, :2], maps[:, 0, 2] = across, geometry.source_to_axis * np.sin(tilt)
        maps[:, 0] -= geometry.source_to_detector * np.sin(tilt) * maps[:, 1]
    else:
        maps[:, 0, :2], maps[:, 1, 2] = view_axes(geometry.angles_deg)[0], 1.0
    maps[:, 0] = maps[:, 0] / geometry.column_pitch + geometry.axis_column * maps[:, 1]
    return maps
