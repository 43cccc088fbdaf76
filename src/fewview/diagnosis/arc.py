"""A full turn that is given as a half, or the reverse."""

from functools import partial

from fewview.diagnosis.rivals import stretched
from fewview.diagnosis.sample import Sample
from fewview.model.finding import Finding
from fewview.model.scan import Scan
from fewview.preparation.blocks import noted


def wrong_arc(sample: Sample) -> Finding | None:
    if (verdict := sample.consistency.verdict_for("full turn", "half turn")) is None:
        return None
    stated, actual = (180, 360) if verdict.rival.kind == "full turn" else (360, 180)
    return Finding(
        code="angles-arc",
        cause=f"The angles cover {stated}°, but the scan seems to be a {verdict.rival.kind}: "
        f"spread over {actual}°, the views agree with each other {verdict.times} better.",
        remedy=f"Give angles_deg that cover {actual}°.",
        advice=f"Give an arc of {actual}°.",
        label=f"Spread over {actual}°",
        fix=partial(stretch_angles, factor=actual / stated),
        outcome=f"The angles were spread over {actual}°.",
    )


def stretch_angles(scan: Scan, factor: float) -> Scan:
    changed = scan.replace(geometry=stretched(scan.geometry, factor))
    return noted(changed, "stretch_angles", factor=factor)
