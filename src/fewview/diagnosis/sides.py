"""Whether the object's shadow reaches the detector's sides."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fewview.preparation.blocks import side_width, spread
from fewview.preparation.pixels import MAD_TO_DEVIATION
from fewview.preparation.sides import shadow_height, sides_in_air

Floats = NDArray[np.float64]

_NOISE_MARGIN = 5
# A strip that rises inwards by less than this share of the peak is level, like air.
_LEVEL = 0.004
_ROUGH = 0.025  # of the shadow's height
BED = 0.2  # A bed of material adds at least this share of it.
_MOST_VIEWS = 64


def side_shadows(data: Floats, angles_deg: Floats) -> Floats:
    """How dark each (view, side) of a sinogram is, as a share of the peak; 0 within the noise.

    Sides that are level count as air, whatever their value, unless they lie in a slab or in grain.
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
    level = abs(np.median(rises)) < _LEVEL * peak + scatter and not is_slab(lowest, angles_deg)
    height = shadow_height(data - np.median(lowest))
    if level and np.median(lowest) > BED * height and are_rough(data, height):
        level = any(sides_in_air(data.astype(np.float32))) and not has_grain(
            data, angles_deg, height
        )
    if level:
        levels = levels - lowest[:, None]
    return np.where(levels > _NOISE_MARGIN * noise / np.sqrt(outermost), levels / peak, 0)


def are_rough(data: Floats, height: float) -> bool:
    """Whether both sides of a sinogram vary, by noise or by grain, enough to hide a material."""
    return all(_change(strip, range(1, 5)) > _ROUGH * height for strip in _moving_sides(data))


def has_grain(data: Floats, angles_deg: Floats, height: float) -> bool:
    """Whether a texture moves across both sides, which are then in a wide bed of some material."""
    data = data[np.argsort(angles_deg, kind="stable")[spread(len(data), _MOST_VIEWS)]]
    if len(data) < 4 or not are_rough(data, height):
        return False
    strips = _moving_sides(data)
    width = strips[0].shape[1]
    fine = [np.median(np.abs(np.diff(strip, 2))) / np.sqrt(3) for strip in strips if width >= 6]
    if fine and all(_change(s, [4]) > 2 * f for s, f in zip(strips, fine, strict=True)):
        return True
    # Noise adds up along the detector, however it is binned. Grain only moves, so it cancels.
    whole = np.diff(data.sum(axis=1), 2).std()
    bends = [np.median(np.abs(np.diff(strip.sum(axis=1), 2))) for strip in strips]
    as_noise = MAD_TO_DEVIATION * np.sqrt(np.prod(bends) * data.shape[1] / width)
    return bool(whole < as_noise * np.exp(-3.5 / np.sqrt(len(data) - 2)))


def _moving_sides(data: Floats) -> list[Floats]:
    width = side_width(data.shape[1])
    return [strip - np.median(strip, axis=0) for strip in (data[:, :width], data[:, -width:])]


def _change(strip: Floats, lags: Sequence[int]) -> float:
    """The typical difference between values that are so many columns apart."""
    steps = np.concatenate([strip[:, lag:] - strip[:, :-lag] for lag in lags], axis=1)
    return float(np.median(np.abs(steps))) if steps.size else 0.0


def is_slab(levels: Floats, angles_deg: Floats) -> bool:
    """Whether the sides rise as one over the cosine of a tilt, as those of a wide, flat slab do."""
    if len(levels) < 4 or levels.min() <= 0 or levels.max() < 1.1 * levels.min():
        return False
    waves = np.exp(1j * np.deg2rad(angles_deg))
    terms, inverse = np.stack([waves.real, waves.imag], axis=1), 1 / levels
    return bool(np.std(inverse - terms @ np.linalg.lstsq(terms, inverse)[0]) < 0.2 * inverse.std())
