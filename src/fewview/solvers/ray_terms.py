"""The primal-dual iteration's step for a data term that differs from ray to ray.

The term is the sum of ``weights * huber(residual)``. Its dual's proximal step, in the metric of the
filter G, has no closed form, because G mixes the rays. It is ``y - G s`` for a slack s: the
part of each residual that the image need not explain, which is all of it on a left-out ray, and
the excess over the threshold on an outlier. A few accelerated steps find s from its last value.
"""

import math
from collections.abc import Callable

import numpy as np

from fewview.compute.jit import kernel
from fewview.model.checks import Array
from fewview.model.weights import compact

_SLACK_STEPS = 2


class RayTerms:
    """``weights`` are None if all are 1, and residuals beyond ``threshold`` count only linearly.

    Attributes:
        least_variance: The inverse of the largest weight, which the solver applies to every ray.
    """

    def __init__(self, shape: tuple[int, ...], weights: Array | None, threshold: float) -> None:
        self.slack, self._threshold = np.zeros(shape, np.float32), threshold
        self.weights = np.broadcast_to(np.float32(1), shape) if weights is None else weights
        self.least_variance = 1 / float(compact(self.weights).max() or 1)

    def ascend(
        self,
        views: slice,
        arrays: tuple[Array, Array, Array],
        gain: Callable[[Array], Array],
        most_gain: float,
        weight: float,
    ) -> Array:
        """The change of the dual in some ``views``.

        Args:
            arrays: For those views the dual, its gradient and the variances, which may be empty.
            gain: Applies G, whose norm is ``most_gain``; it may overwrite its argument.
            weight: That of the penalty.
        """
        (dual, gradient, variance), slack = arrays, self.slack[views]
        weights, ahead = np.ascontiguousarray(self.weights[views]).ravel(), slack.copy()
        bound = min(self._threshold / weight if weight else math.inf, 1e30)
        for step in range(_SLACK_STEPS):
            trial = gain(gradient - ahead)
            rates = 1 / most_gain, weight, self.least_variance, bound, (step + 1) / (step + 4)
            flat = (each.ravel() for each in (dual, trial, variance, slack, ahead))
            _move_slack(*flat, weights, tuple(map(np.float32, rates)))
        return gain(gradient - slack)


@kernel
def _move_slack(
    dual: Array,
    change: Array,
    variance: Array,
    slack: Array,
    ahead: Array,
    weights: Array,
    rates: tuple,
) -> None:
    """A proximal-gradient step from ``ahead`` to ``slack``, and Nesterov's extrapolation back."""
    step, weight, least, bound, momentum = rates
    for n in range(len(slack)):
        own, spread = weights[n], variance[n] if len(variance) else np.float32(1)
        moved = ahead[n] + step * (dual[n] + change[n])
        excess = weight * spread * max(np.float32(1) - least * own, np.float32(0))
        limit = bound * own / np.sqrt(spread)
        held = moved * own / max(step * own + excess, np.float32(1e-30))
        moved -= step * min(max(held, -limit), limit)
        slack[n], ahead[n] = moved, moved + momentum * (moved - slack[n])
