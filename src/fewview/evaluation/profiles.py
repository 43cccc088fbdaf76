"""An image's values along a line."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from fewview.model import checks
from fewview.model.checks import Array
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid

_MOST_SAMPLES = 20_000


def line_profile(
    image: Array, grid: Grid, points: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Distances along a line, and the interpolated values there; NaN outside the image.

    Args:
        image: An image or a volume. Of a lazy one, only the box around the line is read.
        grid: Its voxels.
        points: The line's two ends, or the corners of a path, in the grid's coordinates.
    """
    checks.require_shape("The image", image.shape, "its grid", grid.shape)
    corners = np.asarray(points, dtype=float)
    if corners.ndim != 2 or len(corners) < 2 or corners.shape[1] != grid.ndim:
        raise FewviewError(f"A line needs at least two points of {grid.ndim} coordinates each.")
    legs = np.diff(corners, axis=0)
    reached = np.r_[0, np.cumsum(np.linalg.norm(legs, axis=1))]
    voxels = np.linalg.norm(legs / grid.spacing, axis=1).sum()
    distances = np.linspace(0, reached[-1], min(round(voxels) + 1, _MOST_SAMPLES))
    path = np.stack([np.interp(distances, reached, along) for along in corners.T], axis=1)
    indices = (path - grid.origin) / grid.spacing
    last = np.subtract(grid.shape, 1)
    outside = (np.abs(indices - last / 2) > last / 2 + 0.5).any(axis=1)
    indices = np.clip(indices, 0, last)
    low, high = np.floor(indices.min(axis=0)).astype(int), np.ceil(indices.max(axis=0)).astype(int)
    box = np.asarray(image[tuple(map(slice, low, high + 1))], dtype=np.float32)
    values = ndimage.map_coordinates(box, (indices - low).T, float, order=1, mode="nearest")
    return distances, np.where(outside, np.nan, values)
