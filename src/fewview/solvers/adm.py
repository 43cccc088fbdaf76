"""The alternating direction method of multipliers for TV; split Bregman is the same iteration.

It minimises ``|A f - b|² / (2 weight) + sum of the terms + strength / 2 * |f - anchor|²`` over
f >= 0; a weight of 0 makes the data a constraint. The differences, the residual and the positivity
each have a multiplier. An iteration updates those, and then takes a few conjugate-gradient steps
on the quadratic that is left. The couplings change the speed, not the solution.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fewview.model.checks import Array
from fewview.penalties.splitting import SplitVariation
from fewview.penalties.stencil import Stencil
from fewview.penalties.total_variation import outflow
from fewview.solvers.vectors import add_scaled, dot, norm

_POWER_ITERATIONS = 6
# The coupling of the positivity constraint, over that of the differences.
_POSITIVITY = 0.25


@dataclass(frozen=True)
class LeastSquares:
    """A data term, known only through ``Aᵀ A`` and ``Aᵀ b``."""

    normal: Callable[[Array], Array]
    back_projection: Array

    def squared_norm(self) -> float:
        """About the largest eigenvalue of ``normal``, by power iteration from a fixed start."""
        shape = self.back_projection.shape
        vector = np.random.default_rng(0).standard_normal(shape, np.float32) + np.float32(0.3)
        size = norm(vector)
        for _ in range(_POWER_ITERATIONS):
            vector = self.normal(vector / np.float32(size))
            size = norm(vector) or 1.0
        return size


@dataclass
class Adm:
    """The iteration's state. ``strength`` and ``anchor`` may change between iterations.

    Attributes:
        image: The start; after each iteration, the result.
        data_coupling: The penalty parameter of the data, for an operator scaled to norm 1.
        coupling: That of the differences; the shrinkage threshold is its inverse.
    """

    fit: LeastSquares
    stencil: Stencil
    terms: Sequence[SplitVariation]
    image: Array
    weight: float
    data_coupling: float
    coupling: float
    steps: int
    nonnegative: bool = True
    strength: Array | float = 0.0
    anchor: Array | None = None

    def __post_init__(self) -> None:
        rate = self.data_coupling / self.fit.squared_norm()
        self._memory = 1 / (1 + rate * self.weight)
        self._rate = rate * self._memory
        self._free = self.image.copy()
        self._gap = self.fit.normal(self.image) - self.fit.back_projection
        self._past_gaps, self._deficit = np.zeros_like(self.image), np.zeros_like(self.image)
        self._conductance = np.full_like(self.image, self.coupling * len(self.terms))
        self._moved = False

    def iterate(self) -> Iterator[float]:
        """Do one iteration, yielding the share done between its steps."""
        slope = self._update_multipliers()
        diagonal = self.strength + self.nonnegative * _POSITIVITY * self.coupling
        direction, squares = -slope, dot(slope, slope)
        for step in range(self.steps):
            if step:
                yield step / self.steps
            fitted = self.fit.normal(direction)
            mapped = outflow(self.stencil, direction, self._conductance)
            add_scaled(mapped, self._rate, fitted)
            mapped += diagonal * direction
            if (curvature := dot(direction, mapped)) <= 1e-30:
                break
            length = squares / curvature
            add_scaled(self._free, length, direction)
            add_scaled(self._gap, length, fitted)
            add_scaled(slope, length, mapped)
            previous, squares = squares, dot(slope, slope)
            direction *= np.float32(squares / previous)
            direction -= slope
        np.maximum(self._free, 0 if self.nonnegative else -np.inf, out=self.image)
        self._moved = True

    def _update_multipliers(self) -> Array:
        """Update all but the image, and give the gradient of what is left in the image."""
        if self._moved:
            self._past_gaps += self._gap
            self._past_gaps *= np.float32(self._memory)
        slope = self._past_gaps + self._gap
        slope *= self._rate
        for term in self.terms:
            term.shrink(self._free, self.coupling, slope)
        if self.nonnegative:
            deficit = np.minimum(self._free + self._deficit, 0)
            slope += np.float32(_POSITIVITY * self.coupling) * (2 * deficit - self._deficit)
            self._deficit = deficit
        if self.anchor is not None:
            slope += self.strength * (self._free - self.anchor)
        return slope
