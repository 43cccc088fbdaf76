"""Choosing the weight and the penalty by the error on left-out views.

One solver walks through the candidates, each starting from the last one's solution.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fewview.methods.auto_parts.left_out import LeftOut
from fewview.methods.noise import is_noise_free
from fewview.methods.tv_parts.run import Fit, Seed, softened, warmed_up
from fewview.methods.tv_parts.scaling import noise_growth, shadow_mean
from fewview.methods.tv_parts.settings import TvParameters
from fewview.model.checks import Array
from fewview.penalties.stencil import DIRECTIONS
from fewview.solvers.step import Step

_ROUND = 25  # iterations for each candidate
_MOST_HALVINGS = 9
_TIE = 0.01  # errors that differ by this share are as good as equal
_HUBER = 0.04
# Softening is kept unless the left-out views clearly reject it. They cannot ask for it: the
# projector's interpolation blurs, so they always favour an image a little too sharp.
_SOFTENING_TOLERANCE = 1.12
_EXACT = {"directions": 2, "anisotropic": True, "edge": 0.5, "weight": 0.0, "iterations": 500}


@dataclass
class Candidate:
    settings: TvParameters
    error: float
    image: Array


Trying = Generator[Step, None, Candidate]


class Search:
    """``asked`` holds what the user fixed; only what it leaves open is searched."""

    def __init__(self, left_out: LeftOut, asked: TvParameters) -> None:
        self._left_out, self._asked = left_out, asked
        self._fit: Fit

    def run(self, first: TvParameters) -> Trying:
        kept = self._left_out.kept
        self._fit = yield from warmed_up(kept, first.but(iterations=2 * _ROUND))
        best = yield from self._try(first)
        if self._is_open("photon_share") and (share := self._photon_share(best.image)):
            best = yield from self._try(first.but(photon_share=share))
        if self._is_open("weight"):
            best = yield from self._walk(best)
        candidates = [self._soften(best)]
        if self._is_open("huber"):
            smooth = yield from self._try(best.settings.but(huber=_HUBER))
            candidates.append(self._soften(smooth))
        if self._is_open("directions", "edge", "huber", "weight"):
            plain = min(candidates, key=lambda each: each.error).settings.but(
                directions=DIRECTIONS[kept.grid.ndim][0],
                edge=0.0,
                # Nothing is spared, so the same smoothing takes less weight.
                weight=0.7 * (best.settings.weight or 0),
            )
            self._fit = Fit(kept, plain, Seed(self._fit.image, self._fit.solver.dual))
            candidates.append(self._soften((yield from self._try(plain, 2 * _ROUND))))
        if self._is_open("huber", *_EXACT) and kept.grid.ndim == 2 and is_noise_free(kept.data):
            exact = first.but(**_EXACT)
            self._fit = yield from warmed_up(kept, exact)
            candidates.append(self._soften((yield from self._try(exact, exact.iterations or 0))))
        return min(candidates, key=lambda each: each.error)

    def _is_open(self, *names: str) -> bool:
        return all(getattr(self._asked, name) is None for name in names)

    def _try(self, settings: TvParameters, iterations: int = _ROUND) -> Trying:
        for _ in self._fit.run(settings, iterations):
            yield Step(self._fit.image, 0.0)
        return Candidate(settings, self._left_out.error(self._fit.image), self._fit.image.copy())

    def _walk(self, first: Candidate) -> Trying:
        """Halve the weight until the error rises, or double it if it rises at once."""
        weight, errors = first.settings.weight or 0.0, {0: first.error}
        for stride in (-1, 1):
            for power in range(stride, stride * (_MOST_HALVINGS + 1), stride):
                tried = yield from self._try(first.settings.but(weight=weight * 2.0**power))
                errors[power] = tried.error
                if tried.error > (1 + _TIE) * min(errors.values()):
                    break
            if errors[0] > (1 + _TIE) * min(errors.values()):
                break
        # The minimum is often flat, so take the middle of the weights that are about as good.
        excess = np.array(list(errors.values())) / (min(errors.values()) or 1) - 1
        power = np.average(list(errors), weights=np.exp(-np.maximum(excess, 0) / _TIE))
        return (yield from self._try(first.settings.but(weight=float(weight * 2**power))))

    def _soften(self, candidate: Candidate) -> Candidate:
        widths: Any = (0.5, 0.4, 0.0) if self._is_open("softening") else (self._asked.softening,)
        for width in widths:
            image = softened(candidate.image, width)
            error = self._left_out.error(image)
            if error <= _SOFTENING_TOLERANCE * candidate.error:
                break
        return Candidate(candidate.settings.but(softening=width), error, image)

    def _photon_share(self, image: Array) -> float:
        """The share of the left-out misfit that the counts explain."""
        kept = self._left_out.kept
        if kept.photons is None:
            return 0.0
        noise = shadow_mean(noise_growth(kept), kept.data) / (kept.photons * kept.data_unit**2)
        misfit = float(np.mean(np.square(self._left_out.misfit(image))))
        return min(0.7, noise / misfit) if misfit else 0.0
