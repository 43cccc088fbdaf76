"""Every check, the most serious first. Each may take it that those above found nothing."""

from collections.abc import Callable
from dataclasses import dataclass

from fewview.diagnosis.sample import Sample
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
GEOMETRY: tuple[Check, ...] = ()

# What shows only once the geometry is right.
PHYSICS: tuple[Check, ...] = ()

CHECKS = (*VALUES, *GEOMETRY, *PHYSICS)
