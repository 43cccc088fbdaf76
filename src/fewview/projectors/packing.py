"""Volumes and projections with z innermost, for the kernels of stacks and cone beams.

All rows of a detector column share one path in the plane. With the volume packed as (y, x, z) and
the data as (ray, row), each crossing of a grid line blends two whole columns of voxels.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from fewview.compute.layout import aligned_zeros, padded, transpose_planes
from fewview.compute.spares import Spares, spares
from fewview.compute.threads import split
from fewview.model.checks import Array

# A long projection goes in rounds of a few lines. Were it cut by bundles alone, into pieces that
# are quick to cancel, each piece would fetch the whole volume.
_WORK_PER_ROUND = 600_000_000
_LEAST_LINES = 16


class PackedPair:
    """Runs a pair of kernels on packed copies, in buffers that are kept for the next call.

    ``project(voxels, data, lines, first, last)`` adds a range of lines to some bundles' data, and
    ``spread(data, voxels)`` fills the voxels.
    """

    def __init__(
        self, project: Callable[..., None], spread: Callable[[Array, Array], None], bundles: int
    ) -> None:
        self._project, self._spread, self._bundles = project, spread, bundles
        self._held: set[Spares[Array]] = set()

    def forward(self, volume: Array, out: Array) -> None:
        with self._buffers(volume.shape, out.shape) as (voxels, data):
            voxels[0] = voxels[-1] = voxels[:, 0] = voxels[:, -1] = voxels[..., len(volume) :] = 0
            transpose_planes(volume.transpose(1, 0, 2), voxels[1:-1, 1:-1, : len(volume)])
            clear(data)
            lines = max(volume.shape[1:])
            step = _LEAST_LINES * max(1, _WORK_PER_ROUND // (_LEAST_LINES * out.size))
            for top in range(0, lines, step):
                task = partial(self._project, voxels, data, (top, top + step))
                split(task, self._bundles, out.size * min(step, lines - top) / 2)
            transpose_planes(data[..., : out.shape[1]], out)

    def adjoint(self, projections: Array, out: Array) -> None:
        with self._buffers(out.shape, projections.shape) as (voxels, data):
            rows = projections.shape[1]
            data[..., rows:] = 0
            transpose_planes(projections, data[..., :rows])
            self._spread(data, voxels)
            transpose_planes(voxels[1:-1, 1:-1, : len(out)], out.transpose(1, 0, 2))

    @contextmanager
    def _buffers(
        self, volume_shape: tuple[int, ...], data_shape: tuple[int, ...]
    ) -> Iterator[tuple[Array, Array]]:
        (slices, height, width), (views, rows, columns) = volume_shape, data_shape
        for_voxels = spares(aligned_zeros, (height + 2, width + 2, padded(slices)))
        for_data = spares(aligned_zeros, (views, columns, padded(rows)))
        self._held.update((for_voxels, for_data))
        with for_voxels.borrow() as voxels, for_data.borrow() as data:
            yield voxels, data


def clear(values: Array) -> None:
    split(lambda first, last: values[first:last].fill(0), len(values), values.size)
