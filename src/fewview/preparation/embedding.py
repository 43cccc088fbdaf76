"""Fitting a slice's geometry by locally linear embedding (LLE), in turn with its image."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from fewview.model.checks import Array
from fewview.model.geometry import Geometry
from fewview.model.scan import Scan
from fewview.preparation.blocks import Report
from fewview.preparation.slice_model import Reference, SliceModel
from fewview.projectors.coverage import focal_length

Floats = NDArray[np.float64]

# The reprojections are close to linear within this many spacings of the current value.
_FURTHEST = 4
# A level ends when a round changes every parameter by less than this many spacings.
_SETTLED = 0.003
# Angles are drawn to their nominal values as if these were good to about this many degrees.
_ANGLE_TOLERANCE = 0.5


def binnings(columns: int, narrowest: int, widest: int) -> list[int]:
    """Factors that about halve in turn, for sinograms from one width to the other."""
    factors = [math.ceil(columns / widest)]
    while columns // (2 * factors[-1]) >= 0.75 * narrowest:
        factors.append(2 * factors[-1])
    return factors[::-1]


def fit_geometry(
    scan: Scan,
    names: Sequence[str],
    levels: Sequence[tuple[int, int]],
    reference: Reference | None = None,
    progress: Report | None = None,
) -> Geometry:
    """Fit the named parameters of one slice, at each level of (binning, most rounds) in turn."""
    geometry, model = scan.geometry, None
    total, spent = sum(rounds / factor for factor, rounds in levels), 0.0
    for factor, rounds in levels:
        model = SliceModel(scan.replace(geometry=geometry), factor, reference, model)
        residual = model.improve(geometry)
        for done in range(rounds):
            if progress is not None:
                progress((spent + done / factor) / total, f"Fitting at {model.columns} columns")
            neighbours = Neighbours(model, geometry, scan.geometry, names, residual)
            residual = model.improve(geometry, neighbours.explained)
            geometry, movement = neighbours.embed(residual)
            residual -= neighbours.explained(residual)
            if movement < _SETTLED and done:
                break
        spent += rounds / factor
    return geometry


class Neighbours:
    """The reprojections at either side of each parameter's value, and the weights that mix them.

    Weights of (1 - t) / 2 and (1 + t) / 2 on a parameter's two neighbours sum to 1, add t times
    half their difference to the reprojection, and move the parameter by t spacings. One such t
    is fitted for each parameter, and for each view's angle, all at once.
    """

    def __init__(
        self,
        model: SliceModel,
        geometry: Geometry,
        nominal: Geometry,
        names: Sequence[str],
        residual: Array,
    ) -> None:
        self._geometry = geometry
        self._free_rotation = model.reference is None
        self._spacings = {name: _spacing(model, geometry, name) for name in names}
        blocks, stiffness, pulls = [], [], []
        for name, spacing in self._spacings.items():
            below, above = (model.residual(_moved(geometry, name, s)) for s in (-spacing, spacing))
            drift = np.atleast_1d(getattr(geometry, name) - getattr(nominal, name)) / spacing
            size, count = below.size, len(drift)
            starts = np.arange(count + 1) * (size // count)
            entries = ((below - above).ravel().astype(float) / 2, np.arange(size), starts)
            blocks.append(scipy.sparse.csr_array(entries, shape=(count, size)))
            # Without this, noise would set the angles of an object that looks the same all round.
            prior = float(np.mean(residual**2)) * (spacing / _ANGLE_TOLERANCE) ** 2
            stiffness.append(np.full(count, prior if name == "angles_deg" else 0.0))
            pulls.append(stiffness[-1] * drift)
        self._ends = np.cumsum([len(pull) for pull in pulls])[:-1]
        self._pull = np.concatenate(pulls)
        self._differences = scipy.sparse.vstack(blocks, format="csr")
        covariance = self._differences @ self._differences.T
        ridge = 1e-5 * covariance.diagonal() + np.concatenate(stiffness) + 1e-30
        self._solve = splu((covariance + scipy.sparse.diags_array(ridge)).tocsc()).solve

    def explained(self, residual: Array) -> Floats:
        """The part of a residual that the best mix of neighbours accounts for."""
        return (self._weights(residual) @ self._differences).reshape(residual.shape)

    def embed(self, residual: Array) -> tuple[Geometry, float]:
        """The geometry that the same mix of parameters gives, and how many spacings it moved."""
        parts = np.split(self._weights(residual), self._ends)
        movement = max(math.sqrt(np.mean(part**2)) for part in parts)
        geometry = self._geometry
        for (name, spacing), part in zip(self._spacings.items(), parts, strict=True):
            steps = part * _FURTHEST / max(movement, _FURTHEST)
            change = spacing * np.clip(steps, -2 * _FURTHEST, 2 * _FURTHEST)
            if name == "angles_deg" and self._free_rotation:
                change -= change.mean()  # Turning all the views only turns the image.
            geometry = _moved(geometry, name, change if name == "angles_deg" else change[0])
        return geometry, movement

    def _weights(self, residual: Array) -> Floats:
        return self._solve(self._differences @ residual.ravel() - self._pull)


def _spacing(model: SliceModel, geometry: Geometry, name: str) -> float:
    """The change in a parameter that moves a typical ray by about half a binned column."""
    half = model.columns / 2
    if name == "axis_column":
        return model.factor / 2
    if name == "angles_deg":
        return math.degrees(1 / half)
    slope = half * model.factor / focal_length(geometry)
    if name == "tilt_deg":
        return min(math.degrees(0.5 / (half * slope)), 1.0)
    share = min(1 / (half * slope), 0.03) if model.reference is None else 0.5 / half
    return share * geometry.to_dict()["source_to_axis"]


def _moved(geometry: Geometry, name: str, change: float | Floats) -> Geometry:
    """The geometry with one thing moved. Moving the source changes both distances."""
    before = geometry.to_dict()
    values = {name: np.add(before[name], change)}
    if name == "source_to_axis":
        values["source_to_detector"] = before["source_to_detector"] + change
    elif name == "source_to_detector":
        values[name] = max(values[name], before["source_to_axis"])
    elif name == "tilt_deg":
        values[name] = np.clip(values[name], -30, 30)
    return geometry.replace(**values)
