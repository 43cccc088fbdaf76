"""Putting an image on another grid."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fewview.model import checks
from fewview.model.checks import Array
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid

# Positions that differ by less than this share of a voxel are the same: files round their spacing.
_TOLERANCE = 1e-3


def same_voxels(first: Grid, second: Grid) -> bool:
    """Whether the voxels of two grids lie on top of each other."""
    return first.shape == second.shape and all(
        np.abs(_edges(first, axis) - _edges(second, axis)).max() < _TOLERANCE * first.spacing[axis]
        for axis in range(first.ndim)
    )


def overlap(grid: Grid, other: Grid) -> tuple[slice, ...]:
    """The part of ``grid`` whose voxel centres lie within ``other``."""
    _require_same_axes(grid, other)
    region = []
    for axis in range(grid.ndim):
        centres, edges = grid.coordinates(axis), _edges(other, axis)
        inside = np.flatnonzero((centres >= edges[0]) & (centres <= edges[-1]))
        if inside.size == 0:
            raise FewviewError("The two images do not overlap; check their scale and position.")
        region.append(slice(int(inside[0]), int(inside[-1]) + 1))
    return tuple(region)


def resample(image: Array, grid: Grid, target: Grid) -> Array:
    """``image``, which lies on ``grid``, on the voxels of ``target``; zero where it has none.

    Larger voxels take the mean of what they cover, and smaller ones are interpolated linearly.
    """
    _require_same_axes(grid, target)
    checks.require_shape("The image", image.shape, "its grid", grid.shape)
    if same_voxels(grid, target):
        return image
    for axis in np.argsort(np.divide(target.shape, grid.shape)):
        lines = np.moveaxis(image, axis, 0)
        mixed = _weights(grid, target, axis) @ lines.reshape(len(lines), -1)
        image = np.moveaxis(mixed.reshape(-1, *lines.shape[1:]), 0, axis)
    return np.ascontiguousarray(image, dtype=np.float32)


def _weights(grid: Grid, target: Grid, axis: int) -> sparse.csr_array:
    """A box as wide as the larger voxel; one source voxel wide, that is linear interpolation."""
    size, count = grid.spacing[axis], grid.shape[axis]
    centres = (target.coordinates(axis) - grid.origin[axis])[:, None] / size
    half = max(target.spacing[axis] / size, 1) / 2
    first = np.clip(np.floor(centres - half), 0, count).astype(int)
    near = first + np.arange(min(int(2 * half) + 3, count))
    shared = np.minimum(near + 0.5, centres + half) - np.maximum(near - 0.5, centres - half)
    covered = np.abs(centres - (count - 1) / 2) <= count / 2
    shared = np.where((near < count) & covered & (shared > _TOLERANCE), shared, 0)
    shared /= np.maximum(shared.sum(axis=1, keepdims=True), _TOLERANCE)
    rows, taps = np.nonzero(shared)
    return sparse.csr_array(
        (shared[rows, taps].astype(np.float32), (rows, near[rows, taps])),
        shape=(target.shape[axis], count),
    )


def _edges(grid: Grid, axis: int) -> NDArray[np.float64]:
    return grid.origin[axis] + grid.spacing[axis] * np.array([-0.5, grid.shape[axis] - 0.5])


def _require_same_axes(first: Grid, second: Grid) -> None:
    if first.ndim != second.ndim:
        raise FewviewError("One is an image and the other a volume; choose two of a kind.")
