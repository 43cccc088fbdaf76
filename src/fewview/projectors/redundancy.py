"""How much each ray counts in filtered back-projection, for any list of angles."""

import numpy as np
from numpy.typing import NDArray

from fewview.model.geometry import DivergentBeam, Geometry
from fewview.projectors.rays import plane_rays, view_axes

Weights = NDArray[np.float64]

# A gap this many times wider than any other is a part of the circle that was not scanned.
_MISSING_GAP = 2.5
_TAPER_DEG = 20.0
# With the axis further off centre than this share of the detector, one side is seen only once.
_HALF_FAN = 0.1


def ray_weights(geometry: Geometry) -> Weights:
    """The angle in radians that each (view, column) stands for, shared with its opposite ray."""
    spans, arc = angular_spans(geometry.angles_deg, 360)
    off_centre = abs(geometry.axis_column - (geometry.columns - 1) / 2)
    if arc is None and off_centre > _HALF_FAN * geometry.columns and geometry.views > 2:
        return np.deg2rad(spans)[:, None] * _half_fan_shares(geometry)
    shares = np.ones((geometry.views, geometry.columns))
    if not isinstance(geometry, DivergentBeam):
        spans, _ = angular_spans(geometry.angles_deg, 180)
    elif arc is not None:
        shares = _short_scan_shares(geometry, *arc)
    weights = spans[:, None] * shares
    # A no-op for a complete scan; on sparse and limited ones it keeps the absolute values right.
    return weights * (np.pi / weights.sum(axis=0))


def angular_spans(angles_deg: Weights, period: float) -> tuple[Weights, tuple[float, float] | None]:
    """The degrees nearest to each view, and the scanned arc's start and length if it is open.

    Views at the same angle, such as 0 and 360, share their span.
    """
    distinct, which, repeats = np.unique(
        np.round(angles_deg % period, 4) % period, return_inverse=True, return_counts=True
    )
    gaps = np.diff(distinct, append=distinct[0] + period)
    widest = int(gaps.argmax())
    others = np.delete(gaps, widest)
    arc = None
    if others.size and gaps[widest] > _MISSING_GAP * others.max():
        gaps[widest] = others.mean()
        arc = (distinct[(widest + 1) % len(gaps)] - gaps[widest] / 2, gaps.sum())
    return ((gaps + np.roll(gaps, 1)) / 2 / repeats)[which], arc


def fan_angles_deg(geometry: Geometry) -> Weights:
    """Each column's angle from the ray through the axis, positive towards higher columns."""
    across, along = view_axes(geometry.angles_deg[0])
    directions = plane_rays(geometry[:1])[1][0]
    return np.rad2deg(np.arctan2(directions @ across, directions @ along))


def _smooth_step(progress: Weights) -> Weights:
    return np.sin(np.pi / 2 * np.clip(progress, 0, 1)) ** 2


def _short_scan_shares(geometry: Geometry, start: float, length: float) -> Weights:
    """Fade the arc out at both ends, and share each line between its two rays by their fades.

    The arc reaches half a step past the end views, so a sparse scan does not lose them.
    """

    def fade(angles: Weights) -> Weights:
        along = (angles - start) % 360
        return _smooth_step(np.minimum(along, length - along) / _TAPER_DEG)

    angles = geometry.angles_deg[:, None]
    own, opposite = fade(angles), fade(angles + 180 - 2 * fan_angles_deg(geometry))
    return own / np.maximum(own + opposite, 1e-30)


def _half_fan_shares(geometry: Geometry) -> Weights:
    """Hand each line over smoothly from the detector's short side to its long side."""
    offsets = np.arange(geometry.columns) - geometry.axis_column
    if offsets[-1] < -offsets[0]:
        offsets = -offsets
    overlap = max(0.5 - offsets.min(), 0.5)
    taper = min(overlap, _HALF_FAN * geometry.columns)
    own, opposite = (_smooth_step((overlap + side) / taper) for side in (offsets, -offsets))
    return own / (own + opposite)
