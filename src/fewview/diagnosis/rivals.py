"""The geometries that a scan may really have, if it was described with a common mistake."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fewview.model.geometry import Geometry, is_offset
from fewview.projectors.coverage import focal_length

# Tangents of half the fan's angle, from a nearly parallel beam to a very wide one.
_FANS = np.geomspace(0.015, 0.6, 10)
_MOST_VIEWS_OFF_BY_ONE = 200
#: The rivals for views in the text order of their names, each with the first file's number.
TEXT_ORDERS = {"text order from 0": 0, "text order from 1": 1}


class Rival(NamedTuple):
    """Another geometry for the same data.

    Attributes:
        kind: The mistake that it undoes.
        geometry: The geometry without that mistake.
        handicap: How much better than the others it must fit, being one of several guesses.
    """

    kind: str
    geometry: Geometry
    handicap: float = 1.0

    @property
    def has_own_axis(self) -> bool:
        """Whether other views face each other in it, so that the stated angles hide its axis."""
        return self.kind in ("radians", "full turn", "half turn", *TEXT_ORDERS)


def rivals_of(geometry: Geometry) -> Iterator[Rival]:
    angles, views = geometry.angles_deg, geometry.views
    span, step = np.ptp(angles), np.ptp(angles) / (views - 1)

    def covers(arc: float) -> bool:
        return bool(arc - 2.5 * step <= span <= arc + step / 2)

    # In radians the steps are not round numbers, and the angles do not fill just 180 or 360.
    fills = np.isclose([[span], [span + step]], [180, 360], rtol=0, atol=0.01).any()
    if np.any(np.round(2 * np.diff(angles), 4) % 1) and not fills:
        yield Rival("radians", geometry.replace(angles_deg=np.rad2deg(angles)))
    if covers(180):
        yield Rival("full turn", stretched(geometry, 2))
    if covers(360) and not is_offset(geometry):
        yield Rival("half turn", stretched(geometry, 0.5))
    if (factor := off_by_one_factor(geometry)) and views <= _MOST_VIEWS_OFF_BY_ONE:
        yield Rival("off by one", stretched(geometry, factor))
    for kind, first in TEXT_ORDERS.items():
        if first + views > 10:
            yield Rival(kind, geometry.replace(angles_deg=angles[text_order(views, first)]))
    if geometry.is_divergent:
        yield Rival("reversed", geometry.replace(angles_deg=-angles))
        if geometry.unit == "pixel":
            for pitch in _FANS * 2 * focal_length(geometry) / geometry.columns:
                yield Rival("pitch", geometry.replace(pitch=pitch * geometry.column_pitch), 1.5)


def stretched(geometry: Geometry, factor: float) -> Geometry:
    """With every angle ``factor`` times as far from the first."""
    angles = geometry.angles_deg
    return geometry.replace(angles_deg=angles[0] + (angles - angles[0]) * factor)


def text_order(views: int, first: int) -> NDArray[np.intp]:
    """Which view lies at each place of a stack, if their numbers from ``first`` sort as text."""
    return np.argsort((first + np.arange(views)).astype(str))


def off_by_one_factor(geometry: Geometry) -> float | None:
    """What stretches even steps from ending on a turn to ending a step short of it, or back."""
    steps, views = np.diff(geometry.angles_deg), geometry.views
    if views < 3 or np.ptp(steps) >= 0.1 * abs(steps.mean()):
        return None
    step = abs(steps.mean())
    for arc in (180, 360):
        if abs(step * views - arc) < 0.1 * step:
            return views / (views - 1)
        if abs(step * (views - 1) - arc) < 0.1 * step:
            return (views - 1) / views
    return None
