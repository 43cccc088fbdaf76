"""How noisy a scan is, from the scan alone."""

import numpy as np

from fewview.model.checks import Array

_MOST_PROFILES = 2000


def is_noise_free(data: Array) -> bool:
    """Whether stretches of the data are exactly level, as only simulated air is."""
    return bool(np.mean(np.diff(_some_profiles(data)) == 0) > 0.1) if data.shape[-1] > 1 else False


def _some_profiles(data: Array) -> Array:
    profiles = data.reshape(-1, data.shape[-1])
    return profiles[:: -(-len(profiles) // _MOST_PROFILES)]


def noise_level(data: Array) -> float:
    """The standard deviation of the noise in the object's shadow.

    Fourth differences along the detector leave little of the object but its edges, and their
    median ignores those.
    """
    profiles = _some_profiles(data)
    if profiles.shape[1] < 5:
        return 0.0
    roughness = np.abs(np.diff(profiles, 4))
    shadow = profiles[:, 2:-2] >= 0.2 * np.percentile(profiles, 99)
    if not shadow.any():
        return 0.0
    return float(np.median(roughness[shadow]) / (0.6745 * np.sqrt(70)))
