"""The simultaneous iterative reconstruction technique: x += relaxation * C Aᵀ R (data - A x).

R and C are the inverse sums of A's rows and columns. It converges for relaxations below 2.
"""

import numpy as np

from fewview.model.checks import Array
from fewview.solvers.step import Operator
from fewview.solvers.vectors import norm, relative


class Sirt:
    def __init__(
        self, operator: Operator, data: Array, shape: tuple[int, ...], relaxation: float = 1.0
    ) -> None:
        self._operator, self._data, self._data_norm = operator, data, norm(data)
        self._per_ray = inverse_sums(operator.forward(np.ones(shape, np.float32)))
        self._per_voxel = inverse_sums(operator.adjoint(np.ones_like(data)))
        self._per_voxel *= np.float32(relaxation)
        self._change, self._residual = np.empty(shape, np.float32), np.empty(data.shape, np.float32)

    def sweep(self, image: Array) -> float:
        """Correct ``image`` in place; give the relative residual that it had before."""
        residual = self._operator.forward(image, out=self._residual)
        np.subtract(self._data, residual, out=residual)
        size = norm(residual)
        residual *= self._per_ray
        self._operator.adjoint(residual, out=self._change)
        self._change *= self._per_voxel
        image += self._change
        return relative(size, self._data_norm)


def inverse_sums(sums: Array) -> Array:
    """Invert in place, leaving out rays and voxels that barely touch: they would amplify noise."""
    touched = sums > 1e-3 * sums.max()
    np.divide(1, sums, out=sums, where=touched)
    sums *= touched
    return sums
