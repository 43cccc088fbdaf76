"""Whether the two rays along each line agree. That holds for any beam's hardness and any object."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from fewview.model.derived import binned
from fewview.model.geometry import Geometry
from fewview.model.scan import Scan
from fewview.preparation.detector import bin_pixels
from fewview.preparation.opposites import opposite_rays
from fewview.preparation.sinograms import around_arc

_MOST_COLUMNS = 128
_FEWEST_VIEWS, _SHORTEST_ARC, _FEWEST_PAIRS = 16, 200, 100
_LEAST_MISMATCH = 1e-4


class OppositeRays:
    """Compares some ``views`` of a sinogram with their opposites, by slopes, which ignore offsets.

    Attributes:
        stated: The ``mismatch`` in the sinogram's own geometry.
    """

    def __init__(self, sinogram: Scan, views: NDArray[np.intp]) -> None:
        self._factor = math.ceil(sinogram.geometry.columns / _MOST_COLUMNS)
        self._axis, self._views = sinogram.geometry.axis_column, views
        data = bin_pixels(sinogram, self._factor).data.astype(float)
        self._slopes = ndimage.gaussian_filter1d(data, 1.5, order=1, mode="nearest")
        self.stated = self.mismatch(sinogram.geometry)

    def mismatch(self, geometry: Geometry) -> float | None:
        """0 if opposite rays agree and 1 if they are unrelated; None if there are too few."""
        arc = np.ptp(around_arc(geometry.angles_deg)[0])
        if geometry.views < _FEWEST_VIEWS or arc < _SHORTEST_ARC:
            return None
        centred = geometry.replace(axis_column=self._axis)
        coarse = binned(centred, (1, self._factor), self._slopes.shape)
        # Seen from the other side, a slope has the other sign.
        other = -opposite_rays(self._slopes, coarse, self._views)[:, 3:-3]
        seen = np.isfinite(other)
        own, other = self._slopes[self._views, 3:-3][seen], other[seen]
        power = np.sum(own**2 + other**2)
        if own.size < _FEWEST_PAIRS or not power:
            return None
        return float(np.sum((own - other) ** 2) / power) + _LEAST_MISMATCH

    def lopsidedness(self) -> float:
        """The ``mismatch`` of the views with their own mirror images."""
        slopes, index = self._slopes[self._views], np.arange(self._slopes.shape[1])
        places = 2 * (self._axis - (self._factor - 1) / 2) / self._factor - index
        seen = (np.minimum(index, places) >= 3) & (np.maximum(index, places) <= index[-1] - 3)
        other = np.array([-np.interp(places[seen], index, view) for view in slopes])
        own = slopes[:, seen]
        return float(np.sum((own - other) ** 2) / (np.sum(own**2 + other**2) or 1))
