"""The geometry of a binned detector, of one slice, or in another unit of length."""

from typing import Any

import numpy as np

from fewview.model.geometry import ConeBeam, DivergentBeam, Geometry


def binned(geometry: Geometry, factors: tuple[float, float], shape: tuple[int, ...]) -> Geometry:
    """Pixels that are ``factors`` (rows, columns) times as large, from the same first corner.

    ``shape`` is that of the binned data.
    """
    tall, wide = factors
    changes: dict[str, Any] = {
        "columns": shape[-1],
        "axis_column": (geometry.axis_column - (wide - 1) / 2) / wide,
        "pitch": geometry.column_pitch * wide,
        "unit": geometry.unit,
    }
    if geometry.rows is not None:
        changes |= {"rows": shape[1], "pitch": (geometry.row_pitch * tall, changes["pitch"])}
    if isinstance(geometry, ConeBeam):
        changes["centre_row"] = (geometry.centre_row - (tall - 1) / 2) / tall
    return geometry.replace(**changes)


def central_slice(geometry: Geometry) -> Geometry:
    """The geometry of one row; for a cone beam, of the fan in the plane of the source."""
    values = geometry.to_dict() | {"rows": None, "pitch": geometry.column_pitch}
    if isinstance(geometry, ConeBeam):
        del values["centre_row"]
        values["beam"] = "fan"
    return Geometry.from_dict(values)


def rescaled(geometry: Geometry, length: float) -> Geometry:
    """The same geometry with ``length`` as its unit of length."""
    changes: dict[str, Any] = {"pitch": np.divide(geometry.pitch, length)}
    if isinstance(geometry, DivergentBeam):
        changes["source_to_axis"] = geometry.source_to_axis / length
        changes["source_to_detector"] = geometry.source_to_detector / length
    return geometry.replace(**changes)
