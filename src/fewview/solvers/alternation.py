"""The loop of every method that takes turns between fitting the data and lowering a penalty."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fewview.model.checks import Array
from fewview.penalties.variation import Variation
from fewview.solvers.minimisers import Minimiser
from fewview.solvers.step import Step, Steps
from fewview.solvers.vectors import norm

#: Corrects an image in place, given the relaxation.
DataStep = Callable[[Array, float], object]

# From this many voxels on, a minimiser's single steps are slow enough to be worth reporting.
_LARGE = 1_000_000
_FADE = 0.9


@dataclass(frozen=True)
class Turn:
    """Data steps, then the positivity constraint, then the minimiser on a penalty.

    ``penalty`` makes the penalty for the image at that point, so that its weights stay frozen.
    """

    data_steps: Sequence[DataStep]
    penalty: Callable[[Array], Variation] | None = None


@dataclass
class Alternation:
    """An iteration takes each of the ``turns`` once.

    Attributes:
        misfit: Gives an image's relative residual, for the record.
        fista: Start each iteration from a point extrapolated from the last two results.
        allowed: Steps that follow the data step feed themselves, as the data step grows to undo
            them. So they are scaled down by this relative residual over the actual one, if that is
            larger; the first iterations, whose residual is large anyway, are spared.
    """

    turns: Sequence[Turn]
    minimiser: Minimiser | None
    misfit: Callable[[Array], float]
    relaxation: float = 1.0
    relaxation_decay: float = 1.0
    nonnegative: bool = True
    fista: bool = False
    allowed: float = math.inf

    def run(self, image: Array, iterations: int) -> Steps:
        momentum = Momentum(image) if self.fista else None
        restraint = 1.0
        for done in range(iterations):
            relaxation = self.relaxation * self.relaxation_decay**done
            for number, turn in enumerate(self.turns):
                for share in self._take(turn, image, relaxation, restraint):
                    yield Step(image, (done + (number + share) / len(self.turns)) / iterations)
            self._constrain(image)
            residual = self.misfit(image)
            yield Step(image, (done + 1) / iterations, done + 1, residual)
            excess = self.allowed / residual if residual > self.allowed else 1.0
            restraint = max(excess, _FADE ** (done + 1))
            if momentum is not None and done + 1 < iterations:
                momentum.extrapolate(image, residual)

    def _take(
        self, turn: Turn, image: Array, relaxation: float, restraint: float
    ) -> Iterator[float]:
        before = None if turn.penalty is None else image.copy()
        for number, data_step in enumerate(turn.data_steps):
            if number or len(self.turns) > 1:
                yield number / len(turn.data_steps) * (1 if before is None else 0.5)
            data_step(image, relaxation)
        self._constrain(image)
        if turn.penalty is None or self.minimiser is None or before is None:
            return
        before -= image
        change = restraint * norm(before)
        del before
        for share in self.minimiser(turn.penalty(image), image, change):
            if image.size >= _LARGE:
                yield (1 + share) / 2

    def _constrain(self, image: Array) -> None:
        if self.nonnegative:
            np.maximum(image, 0, out=image)


class Momentum:
    """FISTA's extrapolation (Beck and Teboulle 2009), from t = 1.

    Nothing proves that it converges on these sweeps, and on many views it does not. So it starts
    afresh whenever the residual is more than twice its lowest value.
    """

    def __init__(self, image: Array) -> None:
        self._previous, self._t = image.copy(), 1.0
        self._least_residual = math.inf

    def extrapolate(self, image: Array, residual: float) -> None:
        self._least_residual = min(self._least_residual, residual)
        if residual > 2 * self._least_residual:
            self._t = 1.0
        t = (1 + math.sqrt(1 + 4 * self._t**2)) / 2
        stride = image - self._previous
        self._previous[...] = image
        stride *= np.float32((self._t - 1) / t)
        image += stride
        self._t = t
