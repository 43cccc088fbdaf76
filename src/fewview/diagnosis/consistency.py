"""How well one slice's views agree with each other in the stated geometry, and in its rivals."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fewview.diagnosis.moments import MomentFit, Moments
from fewview.diagnosis.opposite_rays import OppositeRays
from fewview.diagnosis.rivals import Rival, rivals_of
from fewview.diagnosis.sides import side_shadows
from fewview.model.geometry import Geometry, goes_round
from fewview.model.scan import Scan
from fewview.preparation.axis import axis_near_an_edge
from fewview.preparation.blocks import spread
from fewview.preparation.sinograms import stands_out, thinned
from fewview.preparation.slice_model import SliceModel
from fewview.preparation.symmetry import Mirror, mirror_column

Floats = NDArray[np.float64]

FEWEST_VIEWS, FEWEST_COLUMNS = 4, 16
_MOST_VIEWS = 48
_IMAGE_COLUMNS = 40
_FAINT_SHADOW = 0.04
# Moments that fit better than this leave nothing for a rival to explain.
_SOUND = 0.25
CLEARLY_BETTER = 3.0
_DOUBT, _CLEARLY_WORSE = 1.3, 0.7
_AGREEING, _UNRELATED = 0.3, 0.6
CLEAR_MIRROR = 2.0
# Shares of the data that an image leaves unexplained.
_LEAST_MISFIT, _SOUND_IMAGE, _POOR_IMAGE = 1e-4, 6e-4, 0.05
_FEWEST_IMAGE_VIEWS, _ENOUGH_VIEWS = 12, 24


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
    def sides(self) -> Floats:
        return side_shadows(self.data, self.geometry.angles_deg)

    @cached_property
    def moments(self) -> Moments | None:
        """None unless the views see the whole object."""
        if not self.is_telling or np.mean(self.sides > _FAINT_SHADOW) > 0.01:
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
        if not self.is_telling or self.is_sound:
            return None
        best, most = None, 0.0
        for rival in rivals_of(self.geometry):
            gains = self._gains(rival)
            if gains and max(gains) > CLEARLY_BETTER and min(gains) > _CLEARLY_WORSE:
                # Tests differ in power, so a rival that more of them speak for goes first.
                score = math.prod(gains) / rival.handicap
                if score > most:
                    best, most = Verdict(rival, float(max(gains))), score
        return best

    def verdict_for(self, *kinds: str) -> Verdict | None:
        return self.verdict if self.verdict and self.verdict.rival.kind in kinds else None

    def _gains(self, rival: Rival) -> list[float]:
        """How many times better the rival fits, by each test that can tell; the cheap go first."""
        gains = []
        if self.moments and self.stated:
            gains.append(gain_over(self.stated, self.moments.fit(rival.geometry[self.views])))
            if gains[0] < _CLEARLY_WORSE:
                return gains
        stated, other = self._opposites.stated, self._opposites.mismatch(rival.geometry)
        if stated is not None and other is not None:
            gains.append(stated / other if other < _UNRELATED else min(stated / other, 1))
        elif not gains and stated is not None and stated < _AGREEING and self._is_centred:
            return []
        elif not gains and other is not None:
            # Every view of an object with a symmetry may look like its own mirror image.
            lopsided = self._opposites.lopsidedness()
            return [lopsided / other] if other < _AGREEING else []
        is_open = not gains or _DOUBT < max(gains) <= CLEARLY_BETTER
        views = self.geometry.views
        if is_open and views >= _FEWEST_IMAGE_VIEWS and self._stated_misfit > _SOUND_IMAGE:
            misfit = self._image_misfit(rival.geometry)
            # Few views can be fitted in almost any geometry, so they must show more.
            margin = max(1, _ENOUGH_VIEWS / views)
            gains.append(self._stated_misfit / misfit / margin if misfit < _POOR_IMAGE else 1)
        return gains

    @cached_property
    def _opposites(self) -> OppositeRays:
        return OppositeRays(self.sinogram.with_geometry(axis_column=self.likely_axis), self.views)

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
        if self.stated is None:
            return True
        off = abs(self.stated.axis_column - self.geometry.axis_column)
        return off > max(0.5, 2 * self.stated.axis_error)

    def _image_misfit(self, geometry: Geometry) -> float:
        """The share of the data that a coarse, plain and positive image leaves unexplained."""
        centred = geometry[self.views].replace(axis_column=self.likely_axis)
        few = Scan(self.sinogram.data[self.views], centred)
        model = SliceModel(few, math.ceil(geometry.columns / _IMAGE_COLUMNS))
        for _ in range(3):
            residual = model.improve(few.geometry)
        return float(np.sum(residual**2) / (np.sum(model.data**2) or 1)) + _LEAST_MISFIT

    @cached_property
    def _stated_misfit(self) -> float:
        return self._image_misfit(self.geometry)


def gain_over(stated: MomentFit, other: MomentFit) -> float:
    """How many times better ``other`` fits, less what chance gives with few degrees of freedom."""
    gain = stated.misfit / max(other.misfit, 1e-3)
    chance = math.exp(8 / math.sqrt(other.freedom + 1)) / CLEARLY_BETTER
    return max(gain / max(chance, 1), min(gain, 1))
