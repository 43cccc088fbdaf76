"""The parts of a scan that the checks look at, each read once and only if one asks for it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fewview.methods.parts.noise import noise_level
from fewview.model.checks import Array
from fewview.model.finding import Finding
from fewview.model.scan import Scan
from fewview.preparation.blocks import spread
from fewview.preparation.detector import bin_pixels
from fewview.preparation.sinograms import slices_of, telling_rows

_MOST_VALUES = 2_000_000
_FEWEST_ROWS, _MOST_ROWS = 3, 64
_FRAME_SIDE, _FRAME_VALUES = 192, 64_000_000


class Sample:
    """A scan under examination. Checks must not write to its arrays.

    Attributes:
        scan: The whole scan, perhaps lazy, with the fixes of ``findings`` applied.
        geometry: Its geometry.
        findings: What the earlier checks found.
    """

    def __init__(self, scan: Scan, findings: Sequence[Finding] = ()) -> None:
        self.scan, self.geometry, self.findings = scan, scan.geometry, list(findings)

    def after(self, finding: Finding) -> "Sample":
        """The sample as it would be without a fault."""
        if finding.fix is None:
            self.findings.append(finding)
            return self
        return Sample(finding.fix(_deferred(self.scan)), [*self.findings, finding])

    def has(self, *codes: str) -> bool:
        """Whether an earlier check found one of these."""
        return any(finding.code in codes for finding in self.findings)

    @cached_property
    def rows(self) -> NDArray[np.intp]:
        """The detector rows of ``data``, evenly spread."""
        geometry = self.geometry
        rows, room = geometry.rows or 1, _MOST_VALUES // (geometry.views * geometry.columns)
        step = math.ceil(rows / np.clip(room, _FEWEST_ROWS, _MOST_ROWS))
        return np.arange((rows - 1) % step // 2 if rows > 3 * step else step // 2, rows, step)

    @cached_property
    def data(self) -> Array:
        """Every view and column of ``rows``, always as (view, row, column)."""
        data: Any = self.scan.data
        if data.ndim == 2:
            return np.asarray(data)[:, None]
        step = self.rows[1] - self.rows[0] if len(self.rows) > 1 else data.shape[1]
        return np.asarray(data[:, self.rows[0] :: step])

    @cached_property
    def sinogram(self) -> Scan:
        """Every view and column of one slice with much structure, near a cone's central plane."""
        return slices_of(self.scan, telling_rows(self.scan))[0]

    @cached_property
    def frame_views(self) -> NDArray[np.intp]:
        """The views of ``frames``: all, unless the scan is large."""
        room = _FRAME_VALUES // math.prod(self.geometry.shape[1:])
        return spread(self.geometry.views, int(np.clip(room, 12, 720)))

    @cached_property
    def frames(self) -> Scan:
        """Whole views in memory, binned to at most about 192 pixels a side."""
        scan = self.scan
        if len(self.frame_views) < self.geometry.views:
            scan = scan.select(self.frame_views)
        tall, wide = (math.ceil((n or 1) / _FRAME_SIDE) for n in (scan.geometry.rows, self.columns))
        return (bin_pixels(scan, (tall, wide)) if tall * wide > 1 else scan).load()

    @property
    def columns(self) -> int:
        return self.geometry.columns

    @cached_property
    def noise(self) -> float:
        """The standard deviation of one value of ``data`` in the object's shadow."""
        return noise_level(self.data)

    @cached_property
    def peak(self) -> float:
        """The largest line integrals, but for outliers."""
        return float(np.percentile(self.data[spread(len(self.data), 64)], 99.5))


def _deferred(scan: Scan) -> Scan:
    """A large scan as a lazy one, so that a fix works on no more than what is then sampled."""
    if scan.is_lazy or scan.data.size <= 4 * _MOST_VALUES or scan.data.ndim == 2:
        return scan
    import dask.array as da

    return scan.replace(data=da.from_array(scan.data, chunks=("auto", 16, -1), name=False))
