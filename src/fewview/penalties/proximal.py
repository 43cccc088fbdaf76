"""The forms in which the primal-dual iteration and ADMM take a penalty's proximal step.

These two serve any ``Penalty``. Total variation has no proximal step in closed form, so
``dual_tv`` and ``diffusion_tv`` replace them by kernels that carry theirs on from call to call.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fewview.model.checks import Array
from fewview.penalties.penalty import Penalty


class PrimalStep(Protocol):
    data_share: float  # of the step condition; a penalty with dual variables takes the rest
    most_relaxation: float

    def update(self, primal: Array, work: Array, image: Array, step: float, relax: float) -> None:
        """Given x in ``primal`` and Aᵀ y in ``work``, put x' = prox(x - step * Aᵀ y) in ``image``
        and 2 x' - x in ``work``, and move ``primal`` by ``relax`` times the way to x'."""


class Splitting(Protocol):
    """A penalty g(K x), with d standing in for K x, and the multiplier u of that constraint."""

    def shrink(self, image: Array, coupling: float, gradient: Array) -> None:
        """Update d and u; add that of ``coupling / 2 * |K x - d + u|²`` to ``gradient``."""

    def normal(self, image: Array) -> Array:
        """Kᵀ K image."""


@dataclass
class Proximal:
    """Both forms for any penalty, with K the identity. It keeps images at or above ``lower``."""

    penalty: Penalty
    lower: float = -np.inf
    _multiplier: Array | float = 0.0
    data_share, most_relaxation = 1.0, 1.85

    def update(self, primal: Array, work: Array, image: Array, step: float, relax: float) -> None:
        image[...] = self.penalty.proximal(primal - step * work, step, self.lower)
        work[...] = 2 * image - primal
        primal += relax * (image - primal)

    def shrink(self, image: Array, coupling: float, gradient: Array) -> None:
        multiplier = image + self._multiplier
        multiplier -= self.penalty.proximal(multiplier, 1 / coupling, self.lower)
        gradient += np.float32(coupling) * (2 * multiplier - self._multiplier)
        self._multiplier = multiplier

    def normal(self, image: Array) -> Array:
        return image
