"""How noisy a scan is, and how closely an image can fit it, from the scan alone."""

import math

import numpy as np

from fewview.model.checks import Array

_MOST_PROFILES = 2000
# Even without noise, voxels cannot match a sharp edge: this share of its roughness stays unfitted.
_MODEL_ERROR = 0.35


def is_noise_free(data: Array) -> bool:
    """Whether stretches of the data are exactly level, as only simulated air is."""
    return bool(np.mean(np.diff(_some_profiles(data)) == 0) > 0.1) if data.shape[-1] > 1 else False


def _some_profiles(data: Array) -> Array:
    profiles = data.reshape(-1, data.shape[-1])
    return profiles[:: -(-len(profiles) // _MOST_PROFILES)]


def noise_level(data: Array) -> float:
    """The standard deviation of the noise in the object's shadow.

    Fourth differences along the detector leave little of the object but its edges, and their
    median ignores those. The fine structure of a small or rough object does count as noise.
    """
    return _roughness(data, in_shadow=True) or 0.0


def air_noise_level(data: Array) -> float | None:
    """The same beside the shadow, where there is no structure; None if the detector sees no air."""
    return _roughness(data, in_shadow=False)


def expected_misfit(data: Array) -> float:
    """Per line integral: the noise, and a share of what edges add to the fourth differences."""
    if data.shape[-1] < 5:
        return 0.0
    noise, roughness = noise_level(data), float(np.mean(np.diff(_some_profiles(data), 4) ** 2)) / 70
    return math.sqrt(noise**2 + _MODEL_ERROR**2 * max(roughness - noise**2, 0))


def _roughness(data: Array, *, in_shadow: bool) -> float | None:
    profiles = _some_profiles(data)
    if profiles.shape[1] < 5:
        return None
    middle, peak = profiles[:, 2:-2], np.percentile(profiles, 99)
    chosen = middle >= 0.2 * peak if in_shadow else middle < 0.05 * peak
    if not chosen.any():
        return None
    return float(np.median(np.abs(np.diff(profiles, 4))[chosen]) / (0.6745 * np.sqrt(70)))
