"""Every check, the most serious first. Each may take it that those above found nothing."""

from collections.abc import Callable
from dataclasses import dataclass

from fewview.diagnosis.arc import wrong_arc
from fewview.diagnosis.axis_off import axis_off
from fewview.diagnosis.direction import wrong_direction
from fewview.diagnosis.equal_angles import equal_angles
from fewview.diagnosis.horizontal_axis import horizontal_axis
from fewview.diagnosis.jitter import jitter
from fewview.diagnosis.off_by_one import off_by_one
from fewview.diagnosis.pitch import unknown_pitch
from fewview.diagnosis.radians import radians
from fewview.diagnosis.roll import detector_roll
from fewview.diagnosis.sample import Sample
from fewview.diagnosis.too_long import too_long
from fewview.diagnosis.too_wide import too_wide
from fewview.model.finding import Finding


@dataclass(frozen=True)
class Check:
    """A test for one kind of fault.

    Attributes:
        find: Returns the finding, or None if the scan is sound or the test cannot tell.
        final: Whether a finding without a ``fix`` makes the later checks meaningless.
    """

    find: Callable[[Sample], Finding | None]
    final: bool = True


# What the values are, and single views and pixels.
VALUES: tuple[Check, ...] = ()

# Where the views were taken.
GEOMETRY: tuple[Check, ...] = (
    Check(equal_angles),
    Check(horizontal_axis),
    Check(radians),
    Check(wrong_arc),
    Check(wrong_direction),
    Check(unknown_pitch),
    Check(off_by_one),
    Check(jitter),
    Check(detector_roll),
    Check(axis_off),
    Check(too_long, final=False),
    Check(too_wide),
)

# What shows only once the geometry is right.
PHYSICS: tuple[Check, ...] = ()

CHECKS = (*VALUES, *GEOMETRY, *PHYSICS)
