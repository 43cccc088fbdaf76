"""Whether the object's shadow reaches the detector's sides."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_NOISE_MARGIN = 5
# A strip that rises inwards by less than this share of the peak is level, like air.
_LEVEL = 0.004


def side_shadows(data: Floats, angles_deg: Floats) -> Floats:
    """How dark each (view, side) of a sinogram is, as a share of the peak; 0 within the noise.

    Sides that are level count as air, whatever their value, unless they are those of a slab.
    """
    width = max(2, data.shape[1] // 32)
    ends = np.stack([data[:, : 2 * width], data[:, : -2 * width - 1 : -1]], axis=1)
    noise = np.median(np.abs(np.diff(ends, 2))) / (0.6745 * np.sqrt(6))
    outermost = max(1, width // 4)
    levels = ends[..., :outermost].mean(axis=-1)
    peak = np.percentile(np.abs(data), 99.5) or 1.0
    lower = (np.arange(len(data)), ends.mean(axis=-1).argmin(axis=1))
    rises = ends[lower][:, width:].mean(axis=1) - ends[lower][:, :width].mean(axis=1)
    scatter = 3 * noise * np.sqrt(2 / width / len(data))
    lowest = ends[lower].mean(axis=1)
    if abs(np.median(rises)) < _LEVEL * peak + scatter and not is_slab(lowest, angles_deg):
        levels = levels - lowest[:, None]
    return np.where(levels > _NOISE_MARGIN * noise / np.sqrt(outermost), levels / peak, 0)


def is_slab(levels: Floats, angles_deg: Floats) -> bool:
    """Whether the sides rise as one over the cosine of a tilt, as those of a wide, flat slab do."""
    if len(levels) < 4 or levels.min() <= 0 or levels.max() < 1.1 * levels.min():
        return False
    waves = np.exp(1j * np.deg2rad(angles_deg))
    terms, inverse = np.stack([waves.real, waves.imag], axis=1), 1 / levels
    return bool(np.std(inverse - terms @ np.linalg.lstsq(terms, inverse)[0]) < 0.2 * inverse.std())
