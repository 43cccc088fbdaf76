"""The filter that makes back-projection nearly invert projection, for any number of views."""

import numpy as np

from fewview.model.checks import Array
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.projectors.redundancy import angular_spans

# Measured: convergence changes little between 0.5 and 1.
_CAP = 0.8


def capped_ramp(geometry: Geometry, grid: Grid) -> Array:
    """A ramp on the frequencies of the detector's cosine transform, of arbitrary scale.

    Neighbouring views share the frequencies up to about 1 / (angular step * width of the grid),
    and a ramp undoes that overlap. Above it each view stands alone, so the filter is flat.
    """
    pitch = geometry.column_pitch / geometry.magnification
    width = max(n * size for n, size in zip(grid.shape[-2:], grid.spacing[-2:], strict=True))
    frequencies = np.arange(geometry.columns) / (2 * geometry.columns * pitch)
    spans = np.deg2rad(angular_spans(geometry.angles_deg, 180)[0])
    alone = min(_CAP * geometry.views / (spans.sum() * width), 0.5 / min(grid.spacing[-2:]))
    shared = 0.5 / (spans.sum() * width)
    return np.minimum(np.hypot(frequencies, shared), alone).astype(np.float32)
