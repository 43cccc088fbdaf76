"""The trace of a part so dense that its rays say little but that it is there."""

from functools import partial

import numpy as np
from scipy import ndimage

from fewview.model.checks import Array
from fewview.model.scan import Scan
from fewview.preparation.blocks import map_views, noted

#: About the share of the open beam that a starved ray counts. It is enough to place the part.
TRACE_WEIGHT = 1e-4
# In line integrals above the surroundings: where a trace surely is, and how far it then reaches.
_CORE, _RIM = 2.5, 0.7


def weigh_starved_rays(scan: Scan, limit: float, interpolated: bool) -> Scan:
    """Give the rays through metal next to no weight.

    Args:
        scan: The scan.
        limit: The line integral above which a ray is starved.
        interpolated: Whether rays without any count were filled in from their neighbours.
    """
    weights = map_views(partial(_weights, limit=limit, interpolated=interpolated), scan.data)
    weights = weights if scan.weights is None else weights * scan.weights
    return noted(scan.replace(weights=weights), "weigh_starved_rays", limit=limit)


def stands_out(data: Array) -> Array:
    """How far each value lies above its surroundings, over a quarter of the detector."""
    return data - ndimage.grey_opening(data, size=data.shape[-1] // 4 | 1, axes=(-1,))


def _weights(data: Array, limit: float, interpolated: bool) -> Array:
    along = np.ones((*[1] * (data.ndim - 1), 3), bool)
    excess = stands_out(data)
    core = (data > limit) | (excess > _CORE)
    if interpolated:  # Measured values never lie on a straight line.
        straight = np.abs(np.diff(data, 2)) < 1e-6 * data[..., 1:-1]
        core[..., 1:-2] |= straight[..., :-1] & straight[..., 1:]
        core[..., 2:-1] |= straight[..., :-1] & straight[..., 1:]
    trace = ndimage.binary_propagation(core, along, mask=core | (excess > _RIM))
    return np.where(ndimage.binary_dilation(trace, along), np.float32(TRACE_WEIGHT), np.float32(1))
