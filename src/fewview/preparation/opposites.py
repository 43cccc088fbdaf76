"""Lines that a scan measures twice, once from each end."""

import numpy as np
from numpy.typing import NDArray

from fewview.model.geometry import Geometry
from fewview.projectors.redundancy import fan_angles_deg

Floats = NDArray[np.float64]

# Views further apart than this many usual steps are not interpolated between.
_WIDEST_STEP = 2.5


def opposite_rays(
    data: Floats, geometry: Geometry, views: NDArray[np.intp] | slice = slice(None)
) -> Floats:
    """For each (view, column) of a slice, the value of the ray that runs the other way along it.

    It is interpolated between views and columns, and is NaN where it was not measured.
    """
    index, fan = np.arange(geometry.columns), fan_angles_deg(geometry)
    across = fan if geometry.is_divergent else index - geometry.axis_column
    places = np.interp(-across, across, index)
    on_detector = np.abs(np.interp(places, index, across) + across) < 1e-6
    left = places.astype(np.intp)
    right = np.minimum(left + 1, index[-1])

    angles, order = np.unique(np.round(geometry.angles_deg % 360, 6), return_index=True)
    angles, order = (
        np.r_[angles[-1] - 360, angles, angles[0] + 360],
        np.r_[order[-1], order, order[0]],
    )
    steps = np.diff(angles)
    wanted = (geometry.angles_deg[views, None] + 180 - 2 * fan) % 360
    before = np.clip(np.searchsorted(angles, wanted) - 1, 0, len(steps) - 1)
    past, step = wanted - angles[before], np.maximum(steps[before], 1e-9)
    first, second = (
        data[view, left] + (places - left) * (data[view, right] - data[view, left])
        for view in (order[before], order[before + 1])
    )
    usual = np.median(steps[1:])
    bridged = (step <= _WIDEST_STEP * usual) | (np.minimum(past, step - past) < 0.05 * usual)
    return np.where(on_detector & bridged, first + past / step * (second - first), np.nan)
