"""What the left-out views cannot judge: an image that is too sharp.

The projector's interpolation blurs, so an image that fits real data is a little too sharp, and the
left-out views cannot ask for the remedy. The exception is an object that was drawn on these very
voxels, as a simulated one may be: blurring that only does harm.
"""

import numpy as np

from fewview.methods.auto.left_out import LeftOut
from fewview.methods.parts.noise import noise_level
from fewview.methods.tv.run import softened
from fewview.model.checks import Array
from fewview.solvers.vectors import relative

# A step between two voxels has sharpness 2; one that cuts through voxels has about 1.5.
_VOXEL_SHARP, _SHARPEST_REAL = 1.8, 1.6
_WITHIN_NOISE = 1.2
_WORSE, _MUCH_WORSE = 1.02, 1.25


def choose_softening(left_out: LeftOut, image: Array, spares_edges: bool) -> float:
    """The width of the blur in voxels, about that of linear interpolation, or 0."""
    return 0.0 if is_voxelised(left_out, image) else 0.5 if spares_edges or image.ndim == 3 else 0.4


def aliasing_factor(left_out: LeftOut, image: Array) -> float:
    """The factor on the weight for an image that is sharper than a real object's can be.

    It has fitted detail finer than the voxels, which the left-out views share and so reward.
    """
    if is_voxelised(left_out, image):
        return 1.0
    return float(np.clip((_sharpness(image) / _SHARPEST_REAL) ** 4, 1, 2.5))


def is_voxelised(left_out: LeftOut, image: Array) -> bool:
    """Whether the views say that the object's edges run exactly between voxels."""
    error = left_out.error(image)
    rise = relative(left_out.error(softened(image, 0.5 if image.ndim == 2 else 0.4)), error)
    # The error's filter passes half of white noise.
    kept = left_out.kept
    noise = noise_level(kept.data, kept.weights, kept.signed)
    explained = error < _WITHIN_NOISE * noise / np.sqrt(2)
    return rise > _MUCH_WORSE or (explained and rise > _WORSE and _sharpness(image) > _VOXEL_SHARP)


def _sharpness(image: Array) -> float:
    """The energy of the second differences in the plane, over that of the first."""
    first, second = (
        sum(np.square(np.diff(image, order, axis)).sum(dtype=float) for axis in (-2, -1))
        for order in (1, 2)
    )
    return relative(second, first)
