"""The voxels and the region to reconstruct."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Shapes

from fewview.model.errors import FewviewError
from fewview.model.grid import Grid
from fewview.plugin.layers.regions import outlines
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.widgets.fields import Note, NumberEdit
from fewview.plugin.widgets.layer_choices import LayerChoice
from fewview.plugin.widgets.layout import Section, form
from fewview.plugin.widgets.subscriptions import Subscriptions
from fewview.plugin.work.grids import custom_grid, default_grid
from fewview.plugin.work.request import Request


class GridPanel(Section):
    def __init__(self, edited: Callable[[], object]) -> None:
        self.voxels = NumberEdit(
            "Voxels", empty="automatic", tooltip="Across the image, or one number per axis."
        )
        self.voxel_size = NumberEdit(
            "Voxel size", empty="automatic", tooltip="One number, or one per axis (z, y, x)."
        )
        self.region = LayerChoice(
            "Region",
            lambda layer: isinstance(layer, Shapes),
            none="whole field",
            tooltip="The box around the shapes of a Shapes layer.",
        )
        self.slices = NumberEdit("Slices", empty="all", tooltip="The first and the last, from 0.")
        self._caution = Note()
        super().__init__(
            "Grid and region",
            form(self.voxels, self.voxel_size, self.region, self.slices),
            self._caution,
        )
        self._edited = edited
        self._loaded: Grid | None = None
        self._watched = Subscriptions()
        for widget in (self.voxels, self.voxel_size, self.region):
            widget.changed.connect(self._changed)
        self.slices.changed.connect(lambda: edited())

    def follow(self, layers: Any) -> None:
        self.region.follow(layers)

    def detach(self) -> None:
        self._watched.clear()

    def suit(self, scan: Snapshot) -> None:
        """Start afresh, as the numbers for one scan mean nothing for another."""
        self._loaded = None
        self.voxel_size.label = f"Voxel size ({'mm' if scan.geometry.unit == 'mm' else 'px'})"
        self.slices.visible = scan.geometry.rows is not None
        for widget in (self.voxels, self.voxel_size, self.slices):
            widget.put(None)

    def grid(self, scan: Snapshot) -> Grid:
        if self._loaded is not None:
            return self._loaded
        box = None
        if (region := self.region.layer) is not None:
            if not (drawn := outlines(region)):
                raise FewviewError(f"{region.name} is empty; draw a rectangle around the object.")
            box = np.concatenate(drawn)[:, -2:]
        return custom_grid(scan, self.voxels.one_or_more(), self.voxel_size.one_or_more(), box)

    def slices_wanted(self) -> tuple[int, int] | None:
        numbers = self.slices.numbers()
        if len(numbers) > 2 or any(number != int(number) for number in numbers):
            raise FewviewError("Slices takes the first and the last slice, such as 40, 60.")
        return (int(numbers[0]), int(numbers[-1]) + 1) if numbers else None

    def load(self, request: Request) -> None:
        grid = None if request.grid == default_grid(request.scan) else request.grid
        self.region.value = ""
        self.voxels.put(grid.shape if grid else None)
        self.voxel_size.put(grid.spacing if grid else None)
        self.slices.put(request.slices and (request.slices[0], request.slices[1] - 1))
        # The inputs cannot hold a grid's offset.
        self._loaded = grid

    def _changed(self) -> None:
        self._loaded = None
        self._watched.clear()
        if (region := self.region.layer) is not None:
            self._watched.add(region.events, ("data",), self._edited)
        caution = "Except with auto, tv and fbp, the region must hold the whole object."
        self._caution.say("" if region is None else caution)
        self._edited()
