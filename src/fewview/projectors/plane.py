"""Joseph's projector for one slice: its kernels, and the buffers that they work in."""

from fewview.compute.layout import aligned_zeros
from fewview.compute.mailbox import split_short
from fewview.compute.spares import spares
from fewview.model.checks import Array
from fewview.projectors import plane_adjoint, plane_forward
from fewview.projectors.ray_table import Bundles, RayTable, line_up
from fewview.projectors.tiles import TILE_HEIGHT, maps_by_lane


class PlanePair:
    def __init__(self, rays: RayTable, bundles: Bundles, shape: tuple[int, ...]) -> None:
        self._lineup = line_up(rays, bundles)
        self._groups = plane_forward.group_rays(rays, self._lineup)
        self._maps = maps_by_lane(bundles)
        self._work = len(rays.major) * max(shape)
        self._values = spares(aligned_zeros, self._lineup.position.shape)
        self._lines = spares(plane_forward.room_for_lines, *shape)

    def forward(self, image: Array, out: Array) -> None:
        with self._lines.borrow() as lines, self._values.borrow() as sums:
            split_short(plane_forward.copy_lines, (image, lines), sum(image.shape), image.size)
            arguments = self._lineup, self._groups, lines, image.shape, sums, out.reshape(-1)
            split_short(plane_forward.project, arguments, len(self._groups.start), self._work)

    def adjoint(self, data: Array, out: Array) -> None:
        with self._values.borrow() as values:
            plane_adjoint.weigh(self._lineup, data.reshape(-1), values)
            arguments, bands = (self._lineup, self._maps, values, out), -(-len(out) // TILE_HEIGHT)
            split_short(plane_adjoint.spread_tiles, arguments, bands, self._work)


class SliceBySlice:
    """The same for a stack that is too thin to fill the lanes with slices."""

    def __init__(self, pair: PlanePair, views: int, columns: int) -> None:
        self._pair = pair
        self._sinograms = spares(aligned_zeros, (views, columns))

    def forward(self, volume: Array, out: Array) -> None:
        with self._sinograms.borrow() as sinogram:
            for row, section in enumerate(volume):
                self._pair.forward(section, sinogram)
                out[:, row] = sinogram

    def adjoint(self, data: Array, out: Array) -> None:
        with self._sinograms.borrow() as sinogram:
            for row, section in enumerate(out):
                sinogram[...] = data[:, row]
                self._pair.adjoint(sinogram, section)
