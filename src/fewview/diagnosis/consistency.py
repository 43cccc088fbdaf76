"""How well one slice's views agree with each other in the stated geometry, and in its rivals."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fewview.diagnosis.left_out import COARSE_COLUMNS, image_misfit
from fewview.diagnosis.moments import MomentFit, Moments
from fewview.diagnosis.neighbours import Neighbours
from fewview.diagnosis.opposite_rays import OppositeRays
from fewview.diagnosis.rivals import TEXT_ORDERS, Rival, rivals_of
from fewview.diagnosis.sides import side_shadows
from fewview.model.geometry import Geometry, goes_round
from fewview.model.scan import Scan
from fewview.preparation.axis import axis_near_an_edge
from fewview.preparation.blocks import spread
from fewview.preparation.sinograms import stands_out, thinned
from fewview.preparation.symmetry import Mirror, mirror_column

Floats = NDArray[np.float64]

FEWEST_VIEWS, FEWEST_COLUMNS = 4, 16
_MOST_VIEWS = 48
_FEW_VIEWS = 12
_LEAST_CHANGE = 1e-3  # of the peak
_FAINT_SHADOW, _DARK_SIDES = 0.04, 0.2
# Moments that fit better than the first leave little to explain, and the second is rounding.
_SOUND, _LEAST_MISFIT = 0.25, 0.02
# Gains over the stated geometry.
_CLEARLY_BETTER, _HINT, _CLEARLY_WORSE = 3.0, 1.15, 0.7
CLEAR_MIRROR = 2.0
# Mismatches of opposite rays.
_GOOD_MIRROR, _AGREEING, _UNRELATED = 0.15, 0.3, 0.6
# Shares of the data that an image leaves unexplained.
_SOUND_IMAGE, _POOR_IMAGE = 6e-4, 0.1


class Verdict(NamedTuple):
    """A geometry that the views clearly prefer.

    Attributes:
        rival: That geometry.
        gain: How many times smaller their disagreement is in it, in variance.
    """

    rival: Rival
    gain: float

    @property
    def times(self) -> str:
        """The gain in the size of the errors, in words."""
        return f"{math.sqrt(self.gain):.1f} times".replace(".0 ", " ")


class Consistency:
    """The tests of one sinogram, each made once and only if a check asks for it.

    Attributes:
        data: The sinogram.
        geometry: Its stated geometry.
        views: The views whose moments are compared.
    """

    def __init__(self, sinogram: Scan) -> None:
        self.sinogram, self.geometry = sinogram, sinogram.geometry
        self.data = sinogram.data.astype(float)
        order = np.argsort(self.geometry.angles_deg, kind="stable")
        self.views = order[spread(len(order), _MOST_VIEWS)]

    @cached_property
    def is_telling(self) -> bool:
        """Whether there is enough of a scan, and of an object, to judge by."""
        views, columns = self.data.shape
        return views >= FEWEST_VIEWS and columns >= FEWEST_COLUMNS and stands_out(self.sinogram)

    @cached_property
    def shows_turning(self) -> bool:
        """Whether the views differ. Those of a round object on the axis suit any angles."""
        changes = self.data[self.views] - self.data[self.views].mean(axis=0)
        if not self.is_telling or changes.std() < _LEAST_CHANGE * np.abs(self.data).max():
            return False
        return stands_out(Scan(changes, self.geometry[self.views]), margin=1.3)

    @cached_property
    def sides(self) -> Floats:
        return side_shadows(self.data, self.geometry.angles_deg)

    @cached_property
    def moments(self) -> Moments | None:
        """None unless the views see the whole object."""
        if not self.is_telling or np.mean(self.sides > _FAINT_SHADOW) > 0.01:
            return None
        # Sides that are level and dark may be air with an offset, or lie in a round object.
        if self.data[:, [0, -1]].mean() > _DARK_SIDES * self.data.max():
            return None
        return Moments(self.data[self.views])

    @cached_property
    def stated(self) -> MomentFit | None:
        """The moments' fit in the stated geometry."""
        return None if self.moments is None else self.moments.fit(self.geometry[self.views])

    @property
    def is_sound(self) -> bool:
        """Whether the moments agree as well as their noise allows, wherever the axis is."""
        return self.stated is not None and self.stated.misfit < _SOUND

    @cached_property
    def mirror(self) -> Mirror:
        return mirror_column([thinned(self.sinogram, 2 * _MOST_VIEWS)])

    @cached_property
    def verdict(self) -> Verdict | None:
        """The rival that one test clearly prefers and that none speaks against, if any."""
        best, most = None, 0.0
        for rival in rivals_of(self.geometry) if self.shows_turning else ():
            # The other direction is no easier to fit, so it need not be as much better.
            is_fair = rival.kind == "reversed"
            needed = self.least_gain if is_fair else _CLEARLY_BETTER
            gains = self._gains(rival, needed) if is_fair or not self.is_sound else []
            if gains and max(gains) > needed and min(gains) > _CLEARLY_WORSE:
                # Tests differ in power, so a rival that more of them speak for goes first.
                score = math.prod(gains) / rival.handicap
                if score > most:
                    best, most = Verdict(rival, float(max(gains))), score
        return best

    def verdict_for(self, *kinds: str) -> Verdict | None:
        return self.verdict if self.verdict and self.verdict.rival.kind in kinds else None

    @property
    def least_gain(self) -> float:
        """What chance does not give to a geometry that is as hard to fit as the stated one."""
        return 1.5 if self.geometry.views >= _FEW_VIEWS else 2.5

    def _gains(self, rival: Rival, needed: float) -> list[float]:
        """How many times better the rival fits, by each test that can tell; the cheap go first."""
        gains: list[float] = []
        hints, fit = [], None
        if rival.kind in TEXT_ORDERS:
            hints = [self._neighbours.gain(rival.geometry)]
            if hints[0] <= 1:
                return []
        if self.moments and self.stated:
            fit = self.moments.fit(rival.geometry[self.views])
            gain = max(self.stated.misfit, _LEAST_MISFIT) / max(fit.misfit, _LEAST_MISFIT)
            if gain < _CLEARLY_WORSE:
                return []
            chance = math.exp(8 / math.sqrt(fit.freedom + 1)) / _CLEARLY_BETTER
            gains, hints = [max(gain / max(chance, 1), min(gain, 1))], [*hints, gain]
        axis = self._axis_of(rival, fit)
        opposites = self._opposites if axis == self.likely_axis else self._opposites_about(axis)
        stated, other = self._opposites.stated, opposites.mismatch(rival.geometry)
        if stated is not None and other is not None:
            gains.append(stated / other if other < _UNRELATED else min(stated / other, 1))
        elif not gains and stated is not None and stated < _AGREEING and self._is_centred:
            return []
        elif not gains and other is not None:
            # Every view of an object with a symmetry may look like its own mirror image.
            return [opposites.lopsidedness() / other] if other < _AGREEING else []
        is_open = not gains or (max(gains) <= needed and max(gains + hints) > _HINT)
        return gains + self._image_gain(rival, axis) if is_open else gains

    def _axis_of(self, rival: Rival, fit: MomentFit | None) -> float:
        """Where the axis is if the rival is right. One found with the wrong angles is no guide."""
        stated, opposed = self.geometry.axis_column, self._opposites.stated
        if not rival.has_own_axis or (opposed is not None and opposed < _AGREEING):
            return self.likely_axis
        if fit is not None:
            is_inside = 0 < fit.axis_column < self.geometry.columns - 1
            return fit.axis_column if is_inside and _moves(fit, stated) else stated
        mirror = mirror_column([thinned(Scan(self.sinogram.data, rival.geometry), _MOST_VIEWS)])
        # In any geometry some column mirrors best, so a rival's must also mirror well.
        is_clear = mirror.gain > CLEAR_MIRROR and mirror.mismatch < _GOOD_MIRROR
        return mirror.column if is_clear else stated

    def _image_gain(self, rival: Rival, axis: float) -> list[float]:
        geometry = self.geometry
        if rival.kind != "reversed" and geometry.views < _FEW_VIEWS:
            return []
        # Over half a turn, a wrong axis would pass for a step too many.
        if rival.kind == "off by one" and not goes_round(geometry):
            return []
        if self._stated_misfit < _SOUND_IMAGE:
            return []
        misfit = self.image_misfit(rival.geometry.replace(axis_column=axis))
        is_poor = misfit > _POOR_IMAGE and rival.kind != "reversed"
        stated = self._stated_misfit
        if misfit < stated and not goes_round(geometry):
            # Over less than a turn, a wrong axis can suit a rival by chance.
            column = self.mirror.column if self.stated is None else self.stated.axis_column
            stated = min(stated, self.image_misfit(geometry.replace(axis_column=column)))
        return [1 if is_poor else stated / misfit]

    @cached_property
    def _opposites(self) -> OppositeRays:
        return self._opposites_about(self.likely_axis)

    def _opposites_about(self, axis: float) -> OppositeRays:
        return OppositeRays(self.sinogram.with_geometry(axis_column=axis), self.views)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.sinogram)

    @cached_property
    def likely_axis(self) -> float:
        """The stated axis, unless a whole turn clearly mirrors itself about another column."""
        stated = self.geometry.axis_column
        if not (goes_round(self.geometry) and self.is_axis_in_doubt):
            return stated
        if self.mirror.mismatch > _AGREEING and self.moments is None:
            few = thinned(self.sinogram, 2 * _MOST_VIEWS)
            if (edge := axis_near_an_edge(few)) is not None:
                return edge
        return self.mirror.column if self.mirror.gain > CLEAR_MIRROR else stated

    @property
    def _is_centred(self) -> bool:
        return self.likely_axis == self.geometry.axis_column

    @property
    def is_axis_in_doubt(self) -> bool:
        """False if the moments put the axis where it is said to be."""
        return self.stated is None or _moves(self.stated, self.geometry.axis_column)

    def image_misfit(self, geometry: Geometry, columns: float = COARSE_COLUMNS) -> float:
        return image_misfit(Scan(self.sinogram.data[self.views], geometry[self.views]), columns)

    @cached_property
    def _stated_misfit(self) -> float:
        return self.image_misfit(self.geometry.replace(axis_column=self.likely_axis))


def _moves(fit: MomentFit, axis: float) -> bool:
    return abs(fit.axis_column - axis) > max(0.5, 2 * fit.axis_error)
