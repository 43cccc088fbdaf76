"""A fan or a cone that turned the other way. Parallel rays would only give the mirror image."""

from fewview.diagnosis.sample import Sample
from fewview.model.finding import Finding
from fewview.preparation.views import reverse_direction


def wrong_direction(sample: Sample) -> Finding | None:
    if (verdict := sample.consistency.verdict_for("reversed")) is None:
        return None
    reversals = sum(
        step["step"] == "reverse_direction" for step in sample.scan.provenance.preparation
    )
    # It is not certain: mirrored views look just the same, and mending them gives the other hand.
    return Finding(
        code="direction-reversed",
        cause=f"The views agree with each other {verdict.times} better in the other direction of "
        "rotation.",
        remedy="Reverse the angles, with fv.prepare.reverse_direction(scan).",
        changes={"preparation": {"reverse": reversals % 2 == 0}},
        label="Reverse the direction",
        fix=reverse_direction,
        outcome="The angles were reversed.",
    )
