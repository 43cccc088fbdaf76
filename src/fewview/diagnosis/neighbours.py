"""Whether views at neighbouring angles are alike. That holds wherever the axis is."""

import numpy as np

from fewview.model.geometry import Geometry
from fewview.model.scan import Scan

_BANDS = 32


class Neighbours:
    """Compares each view of a sinogram with the next, in bands wide enough to average out noise."""

    def __init__(self, sinogram: Scan) -> None:
        columns = sinogram.geometry.columns
        starts = np.arange(0, columns, max(1, columns // _BANDS))
        bands = np.add.reduceat(sinogram.data, starts, axis=1, dtype=float)
        self._bands = bands - np.diff(starts, append=columns) * sinogram.data.mean(axis=1)[:, None]
        self._stated = self._roughness(sinogram.geometry)

    def gain(self, geometry: Geometry) -> float:
        """How many times less the views change from one to the next, with these angles."""
        return self._stated / self._roughness(geometry)

    def _roughness(self, geometry: Geometry) -> float:
        ordered = self._bands[np.argsort(geometry.angles_deg, kind="stable")]
        return float(np.sum(np.diff(ordered, axis=0) ** 2)) + 1e-300
