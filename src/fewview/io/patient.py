"""Turning a clinical volume so that its axial slices look the usual way."""

from typing import Any

import numpy as np
from nibabel.orientations import io_orientation
from numpy.typing import NDArray

from fewview.model.grid import Grid


def axial_view(volume: Any, steps: NDArray[np.float64], first: Any = None) -> tuple[Any, Grid]:
    """The volume with z towards the head, y towards the back and x towards the patient's left.

    Row k of ``steps`` is the step along array axis k, and ``first`` is where the first voxel lies,
    both in mm towards (left, back, head). Axes are only swapped and reversed, so an oblique volume
    keeps its voxels. The grid is centred, as a patient's coordinates know no rotation axis.
    """
    centre = np.zeros(3) if first is None else first + (np.array(volume.shape) - 1) / 2 @ steps
    affine = np.eye(4)
    affine[:3, :3] = steps.T
    nearest, signs = io_orientation(affine).T
    volume = volume[tuple(slice(None, None, int(sign)) for sign in signs)]
    order = np.argsort(-nearest).tolist()
    volume = volume.transpose(order)
    spacing = np.linalg.norm(steps, axis=1)[order].tolist()
    return volume, Grid(volume.shape, spacing, world_origin=centre[::-1].tolist())
