"""Data steps that fit a part of the views at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from fewview.model.checks import Array
from fewview.solvers.sirt import inverse_sums
from fewview.solvers.step import Operator
from fewview.solvers.vectors import add_scaled, dot, norm, relative


class SubsetStep:
    """SART's update for one subset of the views: ``x += relaxation * C Aᵀ R (data - A x)``.

    R and C are the inverse sums of the subset's rows and columns. C and the operator's buffers
    are whole images for each subset, so unless ``keep`` is set they are made anew at every visit.
    """

    def __init__(self, make_operator: Callable[[], Operator], data: Array, keep: bool) -> None:
        self._make_operator, self._data, self._keep = make_operator, data, keep
        self._per_ray: Array | None = None
        self._kept: tuple[Operator, Array] | None = None

    def __call__(self, image: Array, relaxation: float) -> None:
        operator, per_voxel = self._kept or self._prepare()
        if self._per_ray is None:
            self._per_ray = inverse_sums(operator.forward(np.ones_like(image)))
        gaps = operator.forward(image)
        np.subtract(self._data, gaps, out=gaps)
        gaps *= self._per_ray
        gaps *= np.float32(relaxation)
        change = operator.adjoint(gaps)
        change *= per_voxel
        image += change

    def _prepare(self) -> tuple[Operator, Array]:
        operator = self._make_operator()
        prepared = operator, inverse_sums(operator.adjoint(np.ones_like(self._data)))
        self._kept = prepared if self._keep else None
        return prepared


def cgls(operator: Operator, data: Array, image: Array) -> Iterator[float]:
    """Conjugate gradients on the normal equations, in place; yields each relative residual."""
    data_norm, gaps = norm(data), data - operator.forward(image)
    slope = operator.adjoint(gaps)
    direction, squares = slope.copy(), dot(slope, slope)
    mapped = np.empty(data.shape, np.float32)
    while True:
        operator.forward(direction, out=mapped)
        if curvature := dot(mapped, mapped):
            # The exact line search, unlike squares / curvature, stays safe once rounding dominates.
            length = dot(gaps, mapped) / curvature
            add_scaled(image, length, direction)
            add_scaled(gaps, -length, mapped)
            operator.adjoint(gaps, out=slope)
            previous, squares = squares, dot(slope, slope)
            direction *= np.float32(relative(squares, previous))
            direction += slope
        yield relative(norm(gaps), data_norm)


def misfit(operator: Operator, data: Array, image: Array) -> float:
    """``|A image - data| / |data|``."""
    gaps = operator.forward(image)
    gaps -= data
    return relative(norm(gaps), norm(data))
