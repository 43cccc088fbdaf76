"""Single detector pixels that are wrong in view after view, told from a still part of the object.

Only what is round and centred on the axis stands still as the object turns. Its shadow is the same
on both sides of the axis, which a fault of the detector is not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fewview.model.checks import Array
from fewview.model.scan import Scan
from fewview.preparation.blocks import map_views, noted, spread
from fewview.preparation.counts import without_gaps
from fewview.preparation.pixels import MAD_TO_DEVIATION, running_median, spikes

_VIEWS = 48
_WIDEST = 4
_BAND = 64
# As shares of the shadow's height.
_LEAST_OFFSET, _DEAD = 0.05, 0.4


@dataclass(frozen=True)
class ColumnSearch:
    """A search for bad pixels in one scan.

    Attributes:
        views: The views to look at, by rising angle.
        arc_deg: The angle that they span.
        axes: The columns at which the axis may lie.
        height: The typical line integral in the shadow.
    """

    views: np.ndarray
    arc_deg: float
    axes: Sequence[float]
    height: float

    @staticmethod
    def of(angles: np.ndarray, axes: Sequence[float], height: float) -> "ColumnSearch":
        """``angles`` count from one end of the arc."""
        views = np.argsort(angles, kind="stable")[spread(len(angles), _VIEWS)]
        return ColumnSearch(views, float(np.ptp(angles)), axes, height)

    def offsets(self, views: Array) -> Array:
        """What each pixel of these ``views`` reads too much, or NaN if it is of no use."""
        rows = views.reshape(len(views), -1, views.shape[-1])
        found = np.zeros(rows.shape[1:], np.float32)
        for row, first, stop, offset in [*self._stepped(rows), *self._spiking(rows)]:
            if not self._may_be_object(rows[:, row], first, stop, offset):
                found[row, first:stop] = offset if abs(offset) < _DEAD * self.height else np.nan
        found[self._stuck(rows)] = np.nan
        return found.reshape(views.shape[1:])

    def repair(self, scan: Scan) -> Scan:
        """Subtract the offsets, and interpolate the pixels of no use. A lazy scan stays lazy."""
        data: Any = scan.data
        if data.ndim == 2:
            found = self.offsets(np.asarray(data[self.views]))
        else:  # At once, as every later look at a lazy scan would otherwise search it again.
            views, bands = data[self.views], range(0, data.shape[1], _BAND)
            found = np.concatenate(
                [self.offsets(np.asarray(views[:, r : r + _BAND])) for r in bands]
            )
        return noted(scan.replace(data=map_views(without_gaps, data - found)), "repair_columns")

    def _stuck(self, rows: Array) -> np.ndarray:
        """Pixels that stay as they are while those on both sides of them change."""
        change = np.abs(np.diff(rows, axis=0)).mean(axis=0)
        # Without noise, a round object and its air are still too.
        noisy = (change > 0).mean(axis=-1, keepdims=True) > 0.9
        quiet = noisy & (spikes(change)[1] > 20 * change)
        quiet[:, :2] = quiet[:, -2:] = False
        apart = np.abs(rows - running_median(rows, 5)).mean(axis=0) if quiet.any() else 0
        return quiet & (apart > _LEAST_OFFSET * self.height)

    def _stepped(self, rows: Array) -> list[tuple[int, int, int, float]]:
        """Runs of pixels between a step up and an equal step down, both there in every view."""
        steps = column_steps(rows)
        lasting = np.median(steps, axis=0)
        row, column = np.nonzero(np.abs(lasting) > _LEAST_OFFSET * self.height)
        if not row.size:
            return []
        size, series = lasting[row, column], steps[:, row, column]
        scatter = MAD_TO_DEVIATION * np.median(np.abs(series - size), axis=0)
        parts = np.array_split(series / size, 4 if len(series) >= 8 else 3)
        steady = np.all([np.median(part, axis=0) > 0.5 for part in parts], axis=0)
        # A few views measure their own scatter too roughly, so the neighbours' counts as well.
        around = np.clip(column[:, None] + np.arange(-4, 5), 0, lasting.shape[1] - 1)
        moving = steps[:, row[:, None], around] - lasting[row[:, None], around]
        noise = MAD_TO_DEVIATION * np.median(np.abs(moving), axis=(0, 2))
        kept = steady & (np.abs(size) > 7 * np.maximum(scatter, noise) / np.sqrt(len(series)))
        row, column, size = row[kept], column[kept], size[kept]
        runs, used = [], -1
        for i in range(len(row) - 1):
            near = row[i] == row[i + 1] and column[i + 1] - column[i] <= _WIDEST
            if i > used and near and abs(size[i] + size[i + 1]) < 0.25 * abs(size[i]):
                runs.append((row[i], column[i] + 1, column[i + 1] + 1, (size[i] - size[i + 1]) / 2))
                used = i + 1
        return runs

    def _spiking(self, rows: Array) -> list[tuple[int, int, int, float]]:
        """Pixels that are far too dark in many views. A dense grain would visit the next ones."""
        sizes = spikes(rows)[0]
        noise = np.median(np.abs(np.diff(rows[::4])), axis=(0, 2))[:, None]
        struck = sizes > np.maximum(_DEAD * self.height, 6 * noise)
        counts, runs, columns = struck.sum(axis=0), [], rows.shape[-1]
        often = counts >= max(4, 0.15 * len(rows))
        for row, first in zip(*np.nonzero(often), strict=True):
            if first and often[row, first - 1]:
                continue
            stop = first + 1 + int(first + 1 < columns and often[row, first + 1])
            beside = counts[row, max(0, first - 2) : stop + 2].sum() - counts[row, first:stop].sum()
            views = struck[:, row, first]
            size = float(np.median(sizes[views, row, first]))
            left, right = (first - 1 if first else stop), (stop if stop < columns else first - 1)
            uneven = abs(np.median(rows[views, row, left] - rows[views, row, right]))
            if (first == 0 or stop == columns) and size < 1.5 * self.height:
                continue  # A wall that the detector cuts off has one side only.
            # A thin wall lingers where its shadow is widest, and does so on both sides of the axis.
            places = np.abs(np.arange(columns) + first - 2 * np.array(self.axes)[:, None])
            mirrored = (places < 1).any(axis=0) & (np.abs(np.arange(columns) - first) > 2)
            if (counts[row, mirrored] >= 0.5 * counts[row, first]).any():
                continue
            if beside <= 0.1 * counts[row, first] and uneven < 0.25 * size:
                runs.append((row, first, stop, size))
        return runs

    def _may_be_object(self, views: Array, first: int, stop: int, offset: float) -> bool:
        middle, columns = (first + stop - 1) / 2, np.arange(views.shape[-1])
        mirrored, unseen = np.zeros(len(columns), bool), False
        # Over a short arc, a grain hardly leaves its column unless it is far from the axis.
        travel = 1 - np.cos(np.deg2rad(min(self.arc_deg, 180)) / 2)
        for axis in self.axes:
            if abs(middle - axis) * travel < 2.5 and abs(offset) < 3 * self.height:
                return True
            mirrored |= np.abs(columns - (2 * axis - middle)) <= (stop - first) / 2 + 2
            if not 2 <= 2 * axis - middle <= len(columns) - 3 and 0 < offset < self.height:
                unseen = True
        # Where the other side is off the detector, a wall still has a slope on its inner side.
        mean = np.median(views, axis=0)
        left, right = mean[max(0, first - 3) : first], mean[stop : stop + 3]
        if unseen and np.ptp(np.r_[left, right]) > 0.4 * offset:
            return True
        lasting = np.abs(np.median(column_steps(views), axis=0))
        still = np.median(views - running_median(views, 2 * _WIDEST + 1), axis=0)
        alike = (still / offset > 0.2) | (np.append(lasting, 0) > 0.35 * abs(offset))
        return bool(alike[mirrored].any())


def column_steps(views: Array) -> Array:
    """The step from each column to the next, beyond the slope that the columns around it share."""
    steps = np.diff(views)
    return steps - running_median(steps, 7)
