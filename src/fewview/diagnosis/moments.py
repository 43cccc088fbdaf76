"""The moment conditions of Helgason and Ludwig, for any beam and any angles.

A view's moment with a polynomial is the object's integral with a smooth function, so the low
moments of all views depend on only a few numbers. Any object that the views see whole is, to them,
a hundred or so point masses. What no such masses explain is noise, or a fault.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import linalg, ndimage

from fewview.model.geometry import Geometry
from fewview.projectors.coverage import field_radius, source_clearance
from fewview.projectors.rays import column_maps

Floats = NDArray[np.float64]
Freedom = Literal["shift", "gain"] | None

_ORDERS = 6
_POINTS = 110
# No data are taken to be better than this share of their peak.
_LEAST_NOISE = 1e-3
_HARDENING = 0.3
_FURTHEST_SHIFT = 0.2  # of the detector's width


class MomentFit(NamedTuple):
    """How well a geometry explains the moments.

    Attributes:
        misfit: χ² for each degree of freedom, which is about 1 or less for noise.
        freedom: The degrees of freedom that the fit leaves.
        axis_column: Where the axis fits best.
        axis_error: The standard error of that, taking all of the misfit for noise.
        masses: The point masses that stand for the object.
    """

    misfit: float
    freedom: float
    axis_column: float
    axis_error: float
    masses: Floats


class Moments:
    """The moments of some views of a slice, (view, column), weighed by their noise.

    Those of order 0 are left out, and the others are blind to an offset of a whole view.
    """

    def __init__(self, data: Floats) -> None:
        columns, peak = data.shape[1], np.abs(data).max()
        self._half = columns / 2
        places = (np.arange(columns) + 0.5) / self._half - 1
        basis = legendre.legvander(places, _ORDERS)[:, 1:]
        self._means = basis.mean(axis=0)
        basis -= self._means
        slopes = legendre.legval(places, legendre.legder(np.eye(_ORDERS + 1)[:, 1:])).T / self._half
        # Sharp edges count as noise too, since pixels sample them unevenly.
        rough = np.diff(np.pad(data, ((0, 0), (2, 2)), mode="reflect"), 4) ** 2 / 70
        variance = ndimage.uniform_filter1d(rough, 9) + (_LEAST_NOISE * peak) ** 2
        variance = (variance + variance.mean(axis=0)) / 2
        products = (basis[:, :, None] * basis[:, None]).reshape(columns, -1)
        covariance = (variance @ products).reshape(-1, _ORDERS, _ORDERS)
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        # Stripes and a sloping flat field are the same in every view, and look like a wrong axis.
        mean, width = data.mean(axis=0), max(1, columns // 32)
        stripes = np.median(np.abs(np.diff(mean, 4))) / (0.6745 * math.sqrt(70))
        pattern = stripes * np.linalg.norm(basis, axis=0)
        pattern[0] += abs(mean[-width:].mean() - mean[:width].mean()) / 2 * (places @ places)
        self._pattern = self._whiten * pattern
        self._mass = np.abs(data).sum(axis=1).mean()
        self._observed, self._per_shift, self._hardening = (
            np.einsum("vkl,vl->vk", self._whiten, values)
            for values in (data @ basis, data @ slopes, _HARDENING / peak * data**2 @ basis)
        )

    def fit(self, geometry: Geometry, each: Freedom = None) -> MomentFit:
        """The best fit with the axis free, and perhaps ``each`` view's own shift or gain."""
        for _ in range(3):
            found = self._linear_fit(geometry, each)
            moved = abs(found.axis_column - geometry.axis_column)
            if moved < max(0.02 * geometry.columns, 3 * found.axis_error):
                break
            if not 0 < found.axis_column < geometry.columns:
                break
            geometry = geometry.replace(axis_column=found.axis_column)
        return found

    def shifts(self, data: Floats, geometry: Geometry, fit: MomentFit) -> Floats:
        """How many columns the centre of mass of each view lies from that of a fit's object."""
        places, density = _projected_points(geometry)
        masses = data.sum(axis=1)
        moments = data @ (np.arange(geometry.columns) + 0.5 - self._half)
        expected = (places * density) @ fit.masses * self._half
        return (moments - expected) / np.where(masses == 0, np.inf, masses)

    def _linear_fit(self, geometry: Geometry, each: Freedom) -> MomentFit:
        """Every unknown is scaled to be of order 1, and is drawn to 0 with that strength."""
        views, reach = geometry.views, _FURTHEST_SHIFT * geometry.columns
        places, density = _projected_points(geometry)
        basis = legendre.legvander(places, _ORDERS)[..., 1:] - self._means
        model = self._whiten @ (basis * density[..., None]).transpose(0, 2, 1) * self._mass
        parts = [model, self._hardening[..., None], self._pattern]
        if each is not None:
            change = reach / 4 * self._per_shift
            if each == "gain":
                change = model @ self._linear_fit(geometry, None).masses / self._mass
            parts.append(change[..., None] * np.eye(views)[:, None])
        parts.append(reach * self._per_shift[..., None])
        matrix = np.concatenate(parts, axis=-1).reshape(views * _ORDERS, -1)
        observed, unknowns = self._observed.ravel(), matrix.shape[1]
        # Factorising the normal equations would square a condition number that is large already.
        stacked = np.block([[matrix, observed[:, None]], [np.eye(unknowns, unknowns + 1)]])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        inverse = linalg.solve_triangular(triangle[:-1, :-1], np.eye(unknowns))
        solution = inverse @ triangle[:-1, -1]
        freedom = max(len(observed) - unknowns + float(np.sum(inverse**2)), 1e-3)
        misfit = triangle[-1, -1] ** 2 / freedom
        error = reach * abs(inverse[-1, -1]) * math.sqrt(max(misfit, 1))
        column = geometry.axis_column + reach * solution[-1]
        return MomentFit(misfit, freedom, column, error, solution[:_POINTS] * self._mass)


def _projected_points(geometry: Geometry) -> tuple[Floats, Floats]:
    """For each (view, point) of a disc: its place from -1 to 1, and how densely rays pass it."""
    radius = min(field_radius(geometry), 0.7 * source_clearance(geometry))
    number = np.arange(_POINTS) + 0.5
    spiral = radius * np.sqrt(number / _POINTS) * np.exp(1j * np.pi * (3 - math.sqrt(5)) * number)
    maps = column_maps(geometry)
    scaled, depths = np.moveaxis(
        maps @ np.stack([spiral.real, spiral.imag, np.ones(_POINTS)]), 1, 0
    )
    columns = scaled / depths
    gradients = maps[:, 0, :2, None] - columns[:, None] * maps[:, 1, :2, None]
    density = np.hypot(gradients[:, 0], gradients[:, 1]) / depths
    return (2 * columns + 1) / geometry.columns - 1, density / density.mean()
