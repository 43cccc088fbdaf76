"""How closely an image can be expected to fit a scan."""

import math

import numpy as np

from fewview.methods.parts.noise import noise_level
from fewview.model.checks import Array
from fewview.solvers.vectors import norm, relative

# Even without noise, voxels cannot match a sharp edge: this share of its roughness stays unfitted.
_MODEL_ERROR = 0.35
_MOST_PROFILES = 2000


def expected_misfit(data: Array) -> float:
    """Per line integral: the noise, and a share of what edges add to the fourth differences."""
    profiles = data.reshape(-1, data.shape[-1])
    profiles = profiles[:: -(-len(profiles) // _MOST_PROFILES)]
    if profiles.shape[1] < 5:
        return 0.0
    noise, roughness = noise_level(data), float(np.mean(np.diff(profiles, 4) ** 2)) / 70
    return math.sqrt(noise**2 + _MODEL_ERROR**2 * max(roughness - noise**2, 0))


def expected_residual(data: Array) -> float:
    """The same for the whole scan, relative to its norm."""
    return relative(expected_misfit(data) * math.sqrt(data.size), norm(data))
