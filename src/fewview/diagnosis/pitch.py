"""A fan or a cone whose distances are in mm while its pixels have no size."""

import math

from fewview.diagnosis.sample import Sample
from fewview.model.finding import Finding
from fewview.model.geometry import Geometry
from fewview.projectors.coverage import focal_length


def unknown_pitch(sample: Sample) -> Finding | None:
    if (verdict := sample.consistency.verdict_for("pitch")) is None:
        return None
    likely = verdict.rival.geometry
    return Finding(
        code="pitch-unknown",
        cause="The detector's pitch is not known, so the distances were taken to be in pixels, "
        f"which makes the fan {_fan_deg(sample.geometry):.0f}° wide. The views agree with "
        f"each other {verdict.times} better in a fan of roughly {_fan_deg(likely):.0f}°.",
        remedy="Give the pixels' size in mm, with scan.with_geometry(pitch=...).",
        advice="Give the size of the detector's pixels.",
    )


def _fan_deg(geometry: Geometry) -> float:
    return 2 * math.degrees(math.atan(geometry.columns / 2 / focal_length(geometry)))
