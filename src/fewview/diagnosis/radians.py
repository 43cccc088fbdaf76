"""Angles in radians, taken for degrees."""

import numpy as np

from fewview.diagnosis.sample import Sample
from fewview.model.finding import Finding
from fewview.model.scan import Scan
from fewview.preparation.blocks import noted

# No scan of so few degrees gives an image, and a turn in radians is a little less.
_LEAST_SPAN = 7
_BEYOND_DOUBT = 25


def radians(sample: Sample) -> Finding | None:
    angles = sample.geometry.angles_deg
    span, verdict = np.ptp(angles), sample.consistency.verdict_for("radians")
    if verdict is not None:
        cause = (
            f"The angles, {angles.min():.4g} to {angles.max():.4g}, are in radians: read so, the "
            f"views agree with each other {verdict.times} better."
        )
    elif len(angles) > 2 and 0 < span < _LEAST_SPAN:
        cause = (
            f"The angles span only {span:.3g}°, so they are probably radians, and span "
            f"{np.rad2deg(span):.4g}°."
        )
    else:
        return None
    return Finding(
        code="angles-radians",
        cause=cause,
        remedy="Convert them, with scan.with_geometry(angles_deg=np.rad2deg(angles)).",
        advice="Convert the angles to degrees.",
        label="Convert to degrees",
        fix=_in_degrees,
        certain=verdict is not None and verdict.gain > _BEYOND_DOUBT,
        outcome="They were converted to degrees.",
    )


def _in_degrees(scan: Scan) -> Scan:
    angles = np.rad2deg(scan.geometry.angles_deg)
    return noted(scan.with_geometry(angles_deg=angles), "radians_to_degrees")
