"""An image that explains one sinogram, from which reprojections in nearby geometries are made."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from scipy import ndimage

from fewview.methods.framework.problem import typical_attenuation
from fewview.model.checks import Array
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.model.scan import Scan
from fewview.preparation.detector import bin_pixels
from fewview.preparation.levels import air_level, is_truncated
from fewview.projectors.coverage import detector_tilt, focal_length
from fewview.projectors.projector import Projector

Reference = tuple[Array, Grid]

_ITERATIONS = 15
_MOMENTUM_MEMORY = 60
# Detail finer than this many columns is mostly aliasing, which no geometry explains.
_BLUR = 0.8
# Differences below this share of the object's value are smoothed. More would bias the angles,
# since total variation prefers a rounder object.
_ROUNDING = 0.015


class SliceModel:
    """A sinogram at one level of binning, and its image. Geometries given to it are not binned.

    Args:
        scan: One slice, in the geometry to start from.
        factor: Columns to bin.
        reference: The image and its grid, if they are known.
        coarser: A model whose image to start from.
    """

    def __init__(
        self,
        scan: Scan,
        factor: int,
        reference: Reference | None = None,
        coarser: "SliceModel | None" = None,
    ) -> None:
        self.factor = factor
        self.reference = reference
        binned = bin_pixels(scan, factor)
        geometry, data = binned.geometry, binned.data - np.float32(air_level(binned.data))
        self.columns = geometry.columns
        self._span: float = coarser._span if coarser else factor * _field_width(data, geometry)
        width = math.ceil(self._span / factor)

        # The ramp evens out how strongly the image's frequencies are measured, up to about
        # where neighbouring views stop overlapping.
        frequency = np.arange(self.columns) / (2 * self.columns)
        ramp = np.minimum(frequency, 0.1 * geometry.views / width)
        blur = np.exp(-((2 * np.pi * frequency * _BLUR) ** 2) / 2)
        self._response = (np.sqrt(ramp) * blur).astype(np.float32)
        self._trust = _trust(data)
        self._offsets = self._trust / np.linalg.norm(self._trust, axis=-1, keepdims=True)
        voxel = geometry.column_pitch / geometry.magnification
        self._unit = np.float32(typical_attenuation(binned.replace(data=data)) * voxel)
        self.data = self._weigh(data / self._unit)

        self._image = np.zeros((width, width), np.float32)
        if coarser is not None and reference is None:
            zoom = factor / coarser.factor
            corner = (len(coarser._image) - 1 - zoom * (width - 1)) / 2
            self._image = ndimage.affine_transform(
                coarser._image, [zoom, zoom], corner, (width, width), order=1
            )
        self._velocity = np.zeros_like(self._image)
        self._step = np.float32(0)
        self._count = 0

    def residual(self, geometry: Geometry) -> Array:
        """The weighted difference of the data and the image's reprojection."""
        if self.reference is None:
            return self.data - self._weigh(self._projector(geometry).forward(self._image))
        image, grid = self.reference
        reprojection = Projector(self._binned(geometry), grid).forward(image)
        return self.data - self._weigh(reprojection / self._unit)

    def improve(self, geometry: Geometry, excused: Callable[[Array], Any] | None = None) -> Array:
        """Take some FISTA steps on the image, and return the residual.

        ``excused`` gives the part of a residual that the image need not explain.
        """
        if self.reference is not None:
            return self.residual(geometry)
        projector = self._projector(geometry)
        self._step = self._step or np.float32(1 / (1.5 * self._largest_gain(projector)))
        self._count = min(self._count, _MOMENTUM_MEMORY)
        for _ in range(_ITERATIONS):
            self._count += 1
            ahead = self._image + np.float32((self._count - 1) / (self._count + 2)) * self._velocity
            residual = self.data - self._weigh(projector.forward(ahead))
            if excused is not None:
                residual -= excused(residual)
            ahead += self._step * projector.adjoint(self._unweigh(residual)) + _smoothing(ahead)
            np.maximum(ahead, 0, out=ahead)
            self._velocity, self._image = ahead - self._image, ahead
        return self.data - self._weigh(projector.forward(self._image))

    def _largest_gain(self, projector: Projector) -> float:
        image = np.random.default_rng(0).standard_normal(self._image.shape, np.float32)
        for _ in range(12):
            image /= np.linalg.norm(image) or 1
            image = projector.adjoint(self._unweigh(self._weigh(projector.forward(image))))
        # It is 0 if every ray misses the image, as with an axis far beyond the detector.
        return float(np.linalg.norm(image)) or 1.0

    def _binned(self, geometry: Geometry) -> Geometry:
        return geometry.replace(
            columns=self.columns,
            pitch=geometry.column_pitch * self.factor,
            axis_column=(geometry.axis_column - (self.factor - 1) / 2) / self.factor,
        )

    def _projector(self, geometry: Geometry) -> Projector:
        """A pixel is a column's width on the axis, so the image keeps its size at any distance."""
        binned = self._binned(geometry)
        changes, size = {"pitch": 1.0}, 1.0
        if binned.is_divergent:
            reach = focal_length(binned)
            changes |= {"source_to_axis": reach, "source_to_detector": reach}
            # In a very wide fan the pixels shrink, so that the source stays outside the grid.
            room = 0.7 * reach * math.cos(detector_tilt(binned))
            size = min(1.0, room / (len(self._image) / 2 + 1))
        return Projector(binned.replace(**changes), Grid(self._image.shape, size))

    def _weigh(self, data: Array) -> Array:
        return scipy.fft.dct(self._levelled(data * self._trust), norm="ortho") * self._response

    def _unweigh(self, residual: Array) -> Array:
        return self._levelled(scipy.fft.idct(residual * self._response, norm="ortho")) * self._trust

    def _levelled(self, data: Array) -> Array:
        """Without any offset of a whole view, such as a drifting beam gives."""
        return data - self._offsets * (self._offsets * data).sum(axis=-1, keepdims=True)


def _field_width(data: Array, geometry: Geometry) -> float:
    axis = float(np.clip(geometry.axis_column, 0, geometry.columns - 1))
    return 2 * max(axis + 1, geometry.columns - axis) * (1.5 if is_truncated(data) else 1)


def _trust(data: Array) -> Array:
    """Less weight where the data are rough: in noise, and at edges too sharp for the detector."""
    bends = np.diff(data / np.abs(data).max(), 2, prepend=np.nan, append=np.nan)
    roughness = ndimage.gaussian_filter1d(np.nan_to_num(bends) ** 2, 4)
    usual = np.median(roughness[np.abs(data) >= 0.2 * np.abs(data).max()])
    return (1 / np.sqrt(1 + roughness / (2 * usual + 1e-10))).astype(np.float32)


def _smoothing(image: Array) -> Array:
    """A step down a rounded total variation: the third of a stable step that the data leave."""
    down, right = np.zeros_like(image), np.zeros_like(image)
    np.subtract(image[1:], image[:-1], out=down[:-1])
    np.subtract(image[:, 1:], image[:, :-1], out=right[:, :-1])
    weight = np.float32(_ROUNDING / 24) / np.sqrt(down**2 + right**2 + np.float32(_ROUNDING**2))
    down *= weight
    right *= weight
    step = down + right
    step[1:] -= down[:-1]
    step[:, 1:] -= right[:, :-1]
    return step
