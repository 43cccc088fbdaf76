"""The family of penalties that sum a power of each voxel's gradient size.

TV, ATV, MDATV, TpV, ATpV, EPTV and AwTV differ only in which differences make up the size, in the
exponent and in the weights.
"""

from dataclasses import dataclass, field

import numpy as np

from fewview.compute.layout import aligned_zeros
from fewview.model.checks import Array
from fewview.penalties.bilateral import bilateral_filter
from fewview.penalties.differences import Differences
from fewview.penalties.penalty import Penalty
from fewview.penalties.stencil import Stencil

_MOST_SAMPLES = 20_000


@dataclass
class Variation(Penalty):
    """The sum of ``weights * unit * (s / unit) ** exponent``, with s = sqrt(size² + epsilon²).

    Below s = ``smoothing`` a parabola of the same slope takes over, as in Huber's function.
    """

    differences: Differences
    epsilon: float
    smoothing: float = 0.0
    weights: Array | None = None
    exponent: Array | float | None = None
    unit: float = 1.0
    _conductance: Array | None = field(default=None, init=False, repr=False)

    def value(self, image: Array) -> float:
        sizes = self.differences.sizes(image, self.epsilon).astype(float)
        held, power = np.maximum(sizes, self.smoothing), self._power
        terms = self.unit * (held / self.unit) ** power
        if self.smoothing:
            terms *= 1 + power / 2 * ((sizes / held) ** 2 - 1)
        return float(np.sum(terms if self.weights is None else terms * self.weights))

    def gradient(self, image: Array, out: Array) -> Array:
        if self._conductance is None:
            self._conductance = aligned_zeros(image.shape)
        if self.exponent is None and self.weights is None and not self.smoothing:
            return self.differences.tv_gradient(image, self.epsilon, self._conductance, out)
        conductance = self.differences.sizes(image, self.epsilon, self._conductance)
        if self.smoothing:
            np.maximum(conductance, np.float32(self.smoothing), out=conductance)
        if self.exponent is None:
            np.reciprocal(conductance, out=conductance)
        else:
            conductance *= np.float32(1 / self.unit)
            np.power(conductance, self.exponent - 2, out=conductance)
            conductance *= self.exponent / self.unit
        if self.weights is not None:
            conductance *= self.weights
        return self.differences.laplacian(image, conductance, out)

    def lipschitz(self) -> float:
        """A bound on how fast the gradient changes, for weights of at most 1."""
        least = max(self.smoothing, self.epsilon) / self.unit
        stiffest = float(np.max(self._power * least ** (self._power - 2)))
        return self.differences.squared_norm * stiffest / self.unit

    @property
    def _power(self) -> Array | float:
        return 1.0 if self.exponent is None else self.exponent


def edge_size(sizes: Array, percentile: float, least: float) -> float:
    """A percentile of the gradient sizes, with a floor: on a phantom it goes to 0."""
    stride = sizes.size // _MOST_SAMPLES | 1
    while stride > 1 and np.gcd(stride, sizes.size) > 1:
        stride += 2
    return max(float(np.percentile(sizes.reshape(-1)[::stride], percentile)), least)


def edge_weights(sizes: Array, edge: float) -> Array:
    """EPTV's ``exp(-(size / edge)²)`` (Tian et al. 2011), in place of ``sizes``."""
    sizes *= np.float32(1 / edge)
    np.minimum(sizes, 4, out=sizes)  # subnormal weights would be slow
    np.square(sizes, out=sizes)
    return np.exp(np.negative(sizes, out=sizes), out=sizes)


def adaptive_exponent(
    stencil: Stencil, image: Array, contrast: float, width: float, spared: float
) -> Array:
    """ATpV's ``1 / (1 + size / contrast)`` after ``bilateral_filter(image, width, spared)``."""
    sizes = Differences(stencil).sizes(bilateral_filter(image, width, spared))
    sizes += np.float32(contrast)
    return np.divide(np.float32(contrast), sizes, out=sizes)
