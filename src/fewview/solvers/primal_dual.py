"""The relaxed primal-dual iteration of Chambolle and Pock, preconditioned by a filter.

It minimises ``sum((A x - data)² / variance) / (2 weight) + penalty(x)``. With y the data's dual
variable and F a filter along the data's last axis, one iteration is

    x' = prox(x - step * Aᵀ y)
    y' = y + (1 / (s F) + weight * max(variance))⁻¹ (A (2 x' - x) - data - weight * variance * y)

and then (x, y) move ``relax`` times the way to (x', y'). It converges if ``step * s * |Aᵀ F A|``
is at most the penalty's ``data_share``. F changes the speed, not the solution; a ramp makes
``Aᵀ F A`` nearly a projection, which takes tens of iterations where a scalar takes thousands.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft

from fewview.compute.layout import aligned_zeros
from fewview.compute.threads import split
from fewview.model.checks import Array
from fewview.solvers.step import Operator
from fewview.solvers.vectors import dot, norm, relative

_LANCZOS_STEPS = 6


class PenaltySteps(Protocol):
    data_share: float

    def update(self, anchor: Array, work: Array, image: Array, step: float, relax: float) -> None:
        """Given x in ``anchor`` and Aᵀ y in ``work``, put x' in ``image`` and 2 x' - x in ``work``,
        and move ``anchor`` on."""


@dataclass
class PrimalDual:
    """The iteration's state.

    Attributes:
        response: F on the frequencies of a cosine transform, scaled so that |Aᵀ F A| <= 1.
        variance: Each datum's relative variance, or None if all are alike.
    """

    operator: Operator
    data: Array
    response: Array
    penalty: PenaltySteps
    image: Array
    variance: Array | None = None

    def __post_init__(self) -> None:
        self.dual = np.zeros_like(self.data)
        self.anchor, self._work = aligned_zeros(self.image.shape), aligned_zeros(self.image.shape)
        self.anchor[...] = self.image
        self._data_norm = norm(self.data)

    def iterate(self, weight: float, step: float, relax: float) -> float:
        """Do one iteration; give the relative residual of the extrapolated image."""
        self.operator.adjoint(self.dual, out=self._work)
        self.penalty.update(self.anchor, self._work, self.image, step, relax)
        projected = self.operator.forward(self._work)
        rates = self.response * (self.penalty.data_share / step)
        most_variance = 1.0 if self.variance is None else float(self.variance.max())
        gains = (relax * rates / (1 + weight * most_variance * rates)).astype(np.float32)
        squares = np.zeros(len(projected))
        batch = max(1, 100_000 // projected[0].size)

        def update_duals(first: int, last: int) -> None:
            for start in range(first * batch, last * batch, batch):
                part = slice(start, start + batch)
                residual, dual = projected[part], self.dual[part]
                residual -= self.data[part]
                squares[start] = dot(residual, residual)
                residual -= weight * (dual if self.variance is None else dual * self.variance[part])
                dual += filtered(residual, gains)

        split(update_duals, -(-len(projected) // batch), 20 * projected.size)
        return relative(float(np.sqrt(squares.sum())), self._data_norm)


def filtered(data: Array, response: Array) -> Array:
    """Filter along the last axis. It may overwrite ``data``."""
    spectrum = scipy.fft.dct(data, overwrite_x=True)
    spectrum *= response
    return scipy.fft.idct(spectrum, overwrite_x=True)


def filtered_norm(operator: Operator, response: Array, shape: tuple[int, ...]) -> float:
    """|Aᵀ F A| for images of ``shape``, by Lanczos iteration from a fixed start."""
    # The largest eigenvalue belongs to a smooth image or to a rough one, so start with both.
    vector = np.random.default_rng(0).standard_normal(shape, np.float32) + np.float32(0.3)
    vector /= np.float32(norm(vector))
    previous, diagonal, beside = np.zeros_like(vector), [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        mapped = operator.adjoint(filtered(operator.forward(vector), response))
        diagonal.append(dot(mapped, vector))
        mapped -= np.float32(diagonal[-1]) * vector + np.float32(beside[-1]) * previous
        beside.append(norm(mapped))
        if beside[-1] <= 1e-5 * max(diagonal):
            break
        previous, vector = vector, mapped / np.float32(beside[-1])
    return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1])
