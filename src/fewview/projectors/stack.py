"""Joseph's projector for a stack of slices, taken four vectors of slices at a time."""

from functools import partial

from fewview.compute.threads import split
from fewview.model.checks import Array
from fewview.projectors import stack_adjoint, stack_forward
from fewview.projectors.packing import PackedPair
from fewview.projectors.ray_table import Bundles, RayTable, line_up
from fewview.projectors.sampling import FOUR
from fewview.projectors.tiles import maps_by_lane


class StackPair:
    def __init__(self, rays: RayTable, bundles: Bundles) -> None:
        tables = line_up(rays, bundles), bundles, maps_by_lane(bundles)
        project = partial(stack_forward.project, rays, bundles)
        self._packed = PackedPair(project, partial(_spread, tables), len(bundles.size))

    def forward(self, volume: Array, out: Array) -> None:
        for z in range(0, len(volume), FOUR):
            self._packed.forward(volume[z : z + FOUR], out[:, z : z + FOUR])

    def adjoint(self, data: Array, out: Array) -> None:
        for z in range(0, len(out), FOUR):
            self._packed.adjoint(data[:, z : z + FOUR], out[z : z + FOUR])


def _spread(tables: tuple, data: Array, voxels: Array) -> None:
    task = partial(stack_adjoint.spread_bands, *tables, data, voxels)
    split(task, -(-(len(voxels) - 2) // stack_adjoint.BAND), voxels.size * len(data) / 2)
