"""Every check, the most serious first. Each may take it that those above found nothing."""

from collections.abc import Callable
from dataclasses import dataclass

from fewview.diagnosis.air import air_offset, drift
from fewview.diagnosis.empty_views import empty_views
from fewview.diagnosis.hardening import beam_hardening
from fewview.diagnosis.logarithm import counts_as_integrals, integrals_as_counts, no_open_beam
from fewview.diagnosis.negative import negative_values
from fewview.diagnosis.odd_views import repeated_views, scaled_views
from fewview.diagnosis.sample import Sample
from fewview.diagnosis.starved import starved_rays
from fewview.diagnosis.stripes import bad_columns, rings
from fewview.diagnosis.zingers import zingers
from fewview.model.finding import Finding

Finder = Callable[[Sample], Finding | None]


@dataclass(frozen=True)
class Check:
    """A test for one kind of fault.

    Attributes:
        find: Returns the finding, or None if the scan is sound or the test cannot tell.
        final: Whether a finding without a ``fix`` makes the later checks meaningless.
    """

    find: Finder
    final: bool = True


def _of_profiles(*finders: Finder) -> tuple[Check, ...]:
    """Checks that need enough columns and views to tell a fault from the object."""

    def guarded(find: Finder) -> Finder:
        return lambda sample: (
            find(sample) if sample.columns >= 16 and sample.geometry.views >= 3 else None
        )

    return tuple(Check(guarded(find)) for find in finders)


# What the values are, and single views and pixels.
VALUES: tuple[Check, ...] = _of_profiles(
    counts_as_integrals,
    integrals_as_counts,
    empty_views,
    rings,
    starved_rays,
    bad_columns,
    zingers,
    scaled_views,
    repeated_views,
    no_open_beam,
    drift,
    air_offset,
    negative_values,
)

# Where the views were taken.
GEOMETRY: tuple[Check, ...] = ()

# What shows only once the geometry is right.
PHYSICS: tuple[Check, ...] = _of_profiles(beam_hardening)

CHECKS = (*VALUES, *GEOMETRY, *PHYSICS)
