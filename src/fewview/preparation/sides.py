"""Whether the sides of the detector see air, which is level and lower than any shadow."""

import numpy as np

from fewview.model.checks import Array
from fewview.preparation.blocks import side_width, spread

_MOST_PROFILES = 1000
# If the slope went on across the detector, it would add at most this share of the shadow's height.
# At the side of a disc that is three times as wide as the detector, it would add 5 times that.
_LEVEL = 0.6


def shadow_height(data: Array) -> float:
    """The typical size of the values in the shadow, however small a part of the detector it is."""
    sizes = np.abs(data, dtype=np.float64)
    total = sizes.sum()
    return float(np.square(sizes).sum() / total) if total else 0.0


def median_of_three(data: Array) -> Array:
    """The data without single outlying columns."""
    if data.shape[-1] < 3:
        return data
    padded = np.concatenate([data[..., 1:2], data, data[..., -2:-1]], axis=-1)
    left, right = padded[..., :-2], padded[..., 2:]
    return np.clip(data, np.minimum(left, right), np.maximum(left, right))


def sides_in_air(data: Array, share: float = 0.15) -> tuple[bool, bool]:
    """Whether the left and the right side see air, in their lowest ``share`` of the profiles.

    Air may have any value. For counts, in which it is highest, negate them.
    """
    profiles = data.reshape(-1, data.shape[-1])
    profiles = profiles[spread(len(profiles), _MOST_PROFILES)]
    profiles = profiles[np.isfinite(profiles).all(axis=1)].astype(np.float32)
    if profiles.shape[1] < 12:
        return False, False
    return starts_in_air(profiles, share), starts_in_air(profiles[:, ::-1], share)


def starts_in_air(profiles: Array, share: float = 1.0) -> bool:
    """The same for the first columns of (profile, column)."""
    if not len(profiles):
        return False
    columns = profiles.shape[1]
    narrowest = max(1, side_width(columns) // 3)
    levels = profiles[:, : 3 * narrowest].mean(axis=1)
    noise = 1.05 * float(np.median(np.abs(np.diff(profiles[:, : max(4, columns // 16)]))))
    limit = np.sort(levels)[min(len(levels), max(4, round(share * len(levels)))) - 1]
    # Those that only noise puts higher count too.
    lowest = levels <= limit + 3 * noise / np.sqrt(3 * narrowest)
    above = profiles[lowest] - levels[lowest, None]
    smooth = median_of_three(above)
    height = shadow_height(smooth)
    if not height or np.median(np.percentile(smooth, 3, axis=1)) < -0.15 * height - 2.5 * noise:
        return False
    if np.mean(smooth * np.abs(smooth)) < 0:
        return False
    # A noisy side shows that it is level only over a wider stretch.
    for step in (narrowest, 2 * narrowest, 4 * narrowest):
        if step > narrowest and 3 * step > columns / 5:
            break
        thirds = np.median(above[:, : 3 * step].mean(axis=0).reshape(3, step), axis=1)
        doubt = noise / np.sqrt(step * len(above))
        if (np.ptp(thirds) + doubt) * columns / (2 * step) < _LEVEL * height:
            return True
    return False
