"""Angles that were not recorded."""

import numpy as np

from fewview.diagnosis.sample import Sample
from fewview.model.finding import Finding


def equal_angles(sample: Sample) -> Finding | None:
    angles = sample.geometry.angles_deg
    if len(angles) < 2 or np.ptp(angles) > 1e-6:
        return None
    return Finding(
        code="angles-equal",
        cause=f"All {len(angles)} views have the same angle, {angles[0]:g}°, so the angles were "
        "probably not recorded.",
        remedy="Give each view its angle, with scan.with_geometry(angles_deg=...).",
        advice="Give the scan's arc, or a list of its angles.",
    )
