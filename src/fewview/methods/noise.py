"""How noisy a scan is, from the scan alone."""

import numpy as np

from fewview.model.checks import Array

_MOST_PROFILES = 2000


def noise_level(data: Array) -> float:
    """The standard deviation of the noise in the object's shadow.

    Fourth differences along the detector leave little of the object but its edges, and their
    median ignores those.
    """
    profiles = data.reshape(-1, data.shape[-1])
    profiles = profiles[:: -(-len(profiles) // _MOST_PROFILES)]
    if profiles.shape[1] < 5:
        return 0.0
    roughness = np.abs(np.diff(profiles, 4))
    shadow = profiles[:, 2:-2] >= 0.2 * np.percentile(profiles, 99)
    if not shadow.any():
        return 0.0
    return float(np.median(roughness[shadow]) / (0.6745 * np.sqrt(70)))
