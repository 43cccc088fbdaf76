"""The voxels on which a scan's layer is reconstructed."""

from typing import Any

import numpy as np

from fewview.model import checks
from fewview.model.geometry import ConeBeam
from fewview.model.grid import Grid
from fewview.plugin.layers.building import in_viewer
from fewview.plugin.layers.snapshot import Snapshot


def default_grid(scan: Snapshot) -> Grid:
    """The voxels of the object that was scanned, if it was simulated."""
    known = scan.entry["provenance"].get("object", {}).get("grid")
    return Grid.from_dict(known) if known else scan.geometry.default_grid()


def custom_grid(scan: Snapshot, voxels: Any, size: Any, box: Any = None) -> Grid:
    """The default grid with other ``voxels`` across or another voxel ``size``.

    One of the two alone keeps the field of view. ``box`` holds points (y, x) of the viewer, around
    which the field is drawn instead. A stack always keeps one slice for each row.
    """
    base = default_grid(scan)
    if voxels is None and size is None and box is None:
        return base
    field_, offset = np.multiply(base.shape, base.spacing), np.array(base.offset)
    if box is not None:
        centre = np.subtract(in_viewer(base, scan.entry["provenance"]).offset, base.offset)
        field_[-2:] = np.maximum(np.ptp(box, axis=0), base.spacing[-2:])
        offset[-2:] = (np.min(box, axis=0) + np.max(box, axis=0)) / 2 - centre[-2:]
    across = None if voxels is None or np.ndim(voxels) else checks.positive_count("Voxels", voxels)
    spacing = np.array(base.spacing)
    if size is not None:
        spacing[:] = [
            checks.positive_number("Voxel size", s) for s in _each("Voxel size", size, base)
        ]
    elif across:
        spacing *= field_[-1] / across / spacing[-1]
    shape = np.maximum(np.round(field_ / spacing), 1)
    if across:
        counts = field_[-2:] / spacing[-2:]
        shape[-2:] = np.maximum(np.round(counts / counts[-1] * across), 1)
    elif voxels is not None:
        shape[:] = [checks.positive_count("Voxels", n) for n in _each("Voxels", voxels, base)]
        spacing = field_ / shape if size is None else spacing
    if base.ndim == 3 and not isinstance(scan.geometry, ConeBeam):
        shape[0], spacing[0] = base.shape[0], base.spacing[0]
    return Grid(shape.tolist(), spacing.tolist(), offset=offset.tolist(), unit=base.unit)


def _each(name: str, value: Any, grid: Grid) -> tuple[Any, ...]:
    return checks.per_axis(name, value, grid.ndim)
