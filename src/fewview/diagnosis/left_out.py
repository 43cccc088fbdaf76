"""How well a coarse image predicts views that it was not fitted to: the test of last resort."""

import math

import numpy as np

from fewview.model.scan import Scan
from fewview.preparation.slice_model import SliceModel

COARSE_COLUMNS = 48
_EVERY, _ROUNDS = 5, 3
_LEAST_MISFIT = 1e-4


def image_misfit(sinogram: Scan, columns: float = COARSE_COLUMNS) -> float:
    """The share of the views' power that a plain, positive image leaves unexplained.

    The views must be in order of angle. Few views can be fitted in almost any geometry, so every
    fifth is only predicted.
    """
    geometry = sinogram.geometry
    model = SliceModel(sinogram, math.ceil(geometry.columns / columns))
    left_out = (np.arange(geometry.views) % _EVERY == 2)[:, None]
    for _ in range(_ROUNDS):
        residual = model.improve(geometry, lambda misfit: misfit * left_out)
    return float(np.sum(residual**2) / (np.sum(model.data**2) or 1)) + _LEAST_MISFIT
