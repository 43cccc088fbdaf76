"""The parallel-beam projector in the Fourier domain, by the central slice theorem.

A view's spectrum is the image's spectrum along a line through the origin, which a non-uniform FFT
evaluates with no interpolation between polar and square grids. A pixel is given the footprint that
it has in Joseph's method, so that the two projectors differ only by the detector's aliasing.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from fewview.compute.threads import in_batches, raise_if_cancelled
from fewview.model.checks import Array
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid

_ACCURACY = 1e-8
_QUICK_ACCURACY = 1e-4
# Rounding errors grow with the grid, and finufft refuses an accuracy that they rule out.
_WIDEST_SINGLE = 1024
_LINES_AT_ONCE = 72


class FourierProjector:
    """Projects slices, or stacks of them. Beyond the detector's ends, the data are taken as 0.

    A ``quick`` one is accurate to 1e-4 only. Only one thread may use it at a time.

    Attributes:
        frequencies: Those of each view's spectrum, in cycles per unit of length.
    """

    def __init__(self, geometry: Geometry, grid: Grid, *, quick: bool = False) -> None:
        self._geometry, self._grid = geometry, grid
        self._accuracy = _QUICK_ACCURACY if quick else _ACCURACY
        single = quick and max(grid.shape[-2:]) <= _WIDEST_SINGLE
        self._real, self._complex = ("f4", "complex64") if single else ("f8", "complex128")
        self._plans: dict[tuple[int, tuple[int, ...]], Any] = {}
        (height, width), (tall, wide) = grid.shape[-2:], grid.spacing[-2:]
        pitch, angles = geometry.column_pitch, np.deg2rad(geometry.angles_deg)[:, None]
        # The spectrum stands for a periodic view, whose period must hold the grid's shadow.
        reach = math.hypot(*grid.offset[-2:]) + math.hypot(height * tall, width * wide) / 2
        ends = -geometry.axis_column, geometry.columns - 1 - geometry.axis_column
        self._period = math.ceil(max(ends[1], reach / pitch) - min(ends[0], -reach / pitch) + 1)
        # Nyquist's frequency is left out: a real view cannot hold its phase.
        self.frequencies = np.arange((self._period + 1) // 2) / (self._period * pitch)
        down, right = -np.sin(angles) * self.frequencies, np.cos(angles) * self.frequencies
        self._points = [
            (2 * np.pi * (cycles - np.round(cycles))).astype(self._real).ravel()
            for cycles in (down * tall, right * wide)
        ]
        middle = grid.coordinates(-2)[height // 2], grid.coordinates(-1)[width // 2]
        delay = down * middle[0] + right * middle[1] - self.frequencies * ends[0] * pitch
        footprint = np.sinc(np.maximum(np.abs(down) * tall, np.abs(right) * wide)) ** 2
        response = footprint * np.exp(-2j * np.pi * delay) * (tall * wide / pitch)
        self._response = response.astype(self._complex)
        # Each frequency but 0 stands for its negative too.
        self._parseval = (np.where(self.frequencies > 0, 2, 1) / self._period).astype(self._real)

    def forward(self, image: Array, *, out: Array | None = None) -> Array:
        """The views of an image, as ``Projector.forward`` gives them."""
        geometry, plan = self._geometry, self._plan(2, self._grid.shape[-2:])
        out = np.empty(geometry.shape, np.float32) if out is None else out
        for row, section in enumerate(image.reshape(-1, *image.shape[-2:])):
            raise_if_cancelled()
            spectra = plan.execute(section.astype(self._complex)).reshape(geometry.views, -1)
            views = scipy.fft.irfft(spectra * self._response, self._period)
            out.reshape(geometry.views, -1, geometry.columns)[:, row] = views[:, : geometry.columns]
        return out

    def adjoint(
        self, data: Array, *, out: Array | None = None, weights: np.ndarray | float = 1.0
    ) -> Array:
        """The transpose of ``forward``, with each of the ``frequencies`` times its weight."""
        geometry, plan = self._geometry, self._plan(1, self._grid.shape[-2:])
        out = np.empty(self._grid.shape, np.float32) if out is None else out
        factors = self._response.conj() * self._parseval * weights
        for row, section in enumerate(out.reshape(-1, *out.shape[-2:])):
            raise_if_cancelled()
            views = data.reshape(geometry.views, -1, geometry.columns)[:, row].astype(self._real)
            spectra = scipy.fft.rfft(views, self._period)[:, : len(self.frequencies)]
            section[...] = plan.execute((spectra * factors).ravel()).real
        return out

    def normal(self, weights: np.ndarray | float = 1.0) -> Callable[[Array], Array]:
        """The weighted ``adjoint`` of ``forward``: a convolution, which costs two padded FFTs."""
        height, width = self._grid.shape[-2:]
        tall, wide = (scipy.fft.next_fast_len(2 * n - 1, real=True) for n in (height, width))
        power = np.abs(self._response) ** 2 * self._parseval * weights
        spread = self._plan(1, (tall, wide)).execute(power.astype(self._complex).ravel()).real
        gains = scipy.fft.rfft2(scipy.fft.ifftshift(spread)).real.astype(np.float32)

        def convolve(image: Array) -> Array:
            out = np.empty_like(image)
            for section, result in zip(
                image.reshape(-1, height, width), out.reshape(-1, height, width), strict=True
            ):
                _convolve(section, gains, wide, result)
            return out

        return convolve

    def _plan(self, kind: int, shape: tuple[int, ...]) -> Any:
        """finufft's type 2 goes from the grid to the lines, and type 1 back."""
        import finufft

        # One thread: with more, the order of finufft's sums, and so the rounding, varies.
        if (kind, shape) not in self._plans:
            sign = 1 if kind == 1 else -1
            plan = finufft.Plan(
                kind, shape, eps=self._accuracy, isign=sign, dtype=self._complex, nthreads=1
            )
            plan.setpts(*self._points)
            self._plans[kind, shape] = plan
        return self._plans[kind, shape]


def _convolve(section: Array, gains: Array, wide: int, out: Array) -> None:
    """Axis by axis, so that the rows of padding are never transformed."""
    (height, width), (tall, frequencies) = section.shape, gains.shape
    spectrum, work = np.empty((height, frequencies), np.complex64), 10 * gains.size

    def into_rows(part: slice) -> None:
        spectrum[part] = scipy.fft.rfft(section[part], wide)

    def along_columns(part: slice) -> None:
        columns = scipy.fft.fft(spectrum[:, part], tall, axis=0)
        columns *= gains[:, part]
        spectrum[:, part] = scipy.fft.ifft(columns, axis=0, overwrite_x=True)[:height]

    def out_of_rows(part: slice) -> None:
        out[part] = scipy.fft.irfft(spectrum[part], wide)[:, :width]

    for task, count in ((into_rows, height), (along_columns, frequencies), (out_of_rows, height)):
        in_batches(task, count, _LINES_AT_ONCE, work)
