"""Total variation split off as a variable of its own, for the alternating direction method.

With d standing in for the differences D (f - prior) and u its scaled multiplier, shrinking gives d
and the new u in one go, as d = t - u' with t = D (f - prior) + u. So only u is kept.
"""

from collections.abc import Iterator

import numpy as np

from fewview.model.checks import Array
from fewview.penalties.stencil import Stencil

Region = tuple[slice, ...]


class SplitVariation:
    """``share * TV(f - prior)``; ``anisotropic`` sums each difference's magnitude on its own."""

    def __init__(
        self,
        stencil: Stencil,
        share: float = 1.0,
        prior: Array | None = None,
        anisotropic: bool = False,
    ) -> None:
        self.prior = prior
        self._stencil, self._share, self._anisotropic = stencil, share, anisotropic
        self._multipliers = np.zeros((len(stencil.scales), *stencil.shape), np.float32)

    def shrink(self, image: Array, coupling: float, slope: Array) -> None:
        """Update d and u; add the gradient of ``coupling / 2 * |D f - d + u|²`` to ``slope``."""
        shape, radius = self._stencil.shape, np.float32(self._share / coupling)
        values = (image if self.prior is None else image - self.prior).reshape(shape)
        self._spread(-coupling, slope.reshape(shape))
        for multiplier, scale, here, there in self._directions():
            multiplier[here] += scale * (values[here] - values[there])
        if self._anisotropic:
            np.clip(self._multipliers, -radius, radius, out=self._multipliers)
        else:
            sizes = np.sqrt(np.einsum("n...,n...->...", self._multipliers, self._multipliers))
            self._multipliers *= radius / np.maximum(sizes, radius, out=sizes)
        self._spread(2 * coupling, slope.reshape(shape))

    def _spread(self, factor: float, out: Array) -> None:
        """Add ``factor * Dᵀ u``."""
        for multiplier, scale, here, there in self._directions():
            flow = multiplier[here] * np.float32(factor * scale)
            out[here] += flow
            out[there] -= flow

    def _directions(self) -> Iterator[tuple[Array, np.float32, Region, Region]]:
        """Each direction's multiplier and scale, the voxels with that neighbour, and theirs."""
        stencil, sides = self._stencil, {-1: slice(1, None), 0: slice(None), 1: slice(None, -1)}
        for multiplier, scale, offset in zip(
            self._multipliers, stencil.scales, stencil.offsets.tolist(), strict=True
        ):
            yield (
                multiplier,
                scale,
                tuple(sides[n] for n in offset),
                tuple(sides[-n] for n in offset),
            )
