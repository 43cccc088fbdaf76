"""A rotation axis that runs along the detector's rows.

Turning moves matter across the axis and not along it. So a view's profile along the axis is the
same in every view, and its profile across the axis is not.
"""

import numpy as np
from numpy.typing import NDArray

from fewview.diagnosis.sample import Sample
from fewview.model.finding import Evidence, Finding
from fewview.model.scan import Scan
from fewview.preparation.blocks import noted, spread

_FEWEST_PIXELS, _MOST_VIEWS = 16, 48
_CLEARLY_MORE = 3
_LEAST_MOVEMENT = 0.08  # pixels
_NOISE_MARGIN = 5


def horizontal_axis(sample: Sample) -> Finding | None:
    geometry = sample.geometry
    if min(geometry.rows or 1, geometry.columns) < _FEWEST_PIXELS or geometry.views < 4:
        return None
    frames = sample.frames.data[spread(len(sample.frame_views), _MOST_VIEWS)].astype(float)
    (up, noise), (across, _) = _movement(frames.sum(axis=2)), _movement(frames.sum(axis=1))
    if np.median(up) < max(
        _CLEARLY_MORE * np.median(across), _LEAST_MOVEMENT, _NOISE_MARGIN * noise
    ):
        return None
    return Finding(
        code="axis-horizontal",
        cause="The rotation axis seems to be horizontal in the views: from one to the next, the "
        f"object moves {np.median(up) / max(np.median(across), 0.01 * np.median(up)):.0f} times as "
        "far up and down as sideways.",
        remedy="Swap the views' rows and columns; this finding's fix does.",
        advice="Swap the views' rows and columns.",
        label="Swap rows and columns",
        fix=_transposed,
        outcome="The views' rows and columns were swapped.",
        evidence=Evidence(
            x_label="View",
            y_label="Movement up and down, against sideways",
            x=sample.frame_views[spread(len(sample.frame_views), _MOST_VIEWS)].tolist(),
            y=up.tolist(),
            expected=across.tolist(),
        ),
    )


def _movement(profiles: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """How many pixels each view's matter lies from its mean place, and what noise would give."""
    mean, length = profiles.mean(axis=0), profiles.shape[1]
    changes = profiles - mean
    # A view that is brighter, or stronger, has not moved.
    unmoved = np.linalg.qr(np.stack([np.ones(length), mean], axis=1))[0]
    changes -= changes @ unmoved @ unmoved.T
    mass = np.abs(mean).sum() or 1.0
    noise = np.median(np.abs(np.diff(changes, 2))) / (0.6745 * np.sqrt(6))
    return np.abs(changes.cumsum(axis=1)).sum(axis=1) / mass, 0.3 * noise * length**1.5 / mass


def _transposed(scan: Scan) -> Scan:
    old = scan.geometry
    level = {} if old.has_independent_slices else {"centre_row": None}
    geometry = old.replace(
        rows=old.columns,
        columns=old.rows,
        pitch=(old.column_pitch, old.row_pitch),
        unit=old.unit,
        axis_column=None,
        **level,
    )
    swapped = scan.replace(
        data=scan.data.swapaxes(1, 2),
        geometry=geometry,
        provenance=scan.provenance.updated(axis_known=False),
    )
    return noted(swapped, "swap_rows_and_columns")
