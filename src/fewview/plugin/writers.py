"""File ▸ Save, for one image layer."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari

from fewview.io import writing
from fewview.io.atomic import PathLike
from fewview.io.protection import require_spared
from fewview.model.errors import FewviewError
from fewview.plugin.layers.snapshot import Snapshot, files_in_use, snapshots


def write_layer(path: str, data: Any, attributes: Mapping[str, Any]) -> list[str]:
    """Save a scan or a result whole, and any other grey image with its voxel size."""
    try:
        _write(path, data, attributes)
    except FewviewError as error:
        # napari takes any ValueError for "no such writer", and returns without raising.
        raise OSError(str(error)) from error
    return [path]


def _write(path: str, data: Any, attributes: Mapping[str, Any]) -> None:
    layer = Snapshot.from_attributes(data, attributes)
    grey = not attributes.get("rgb") and layer.data.ndim in (2, 3)
    if (viewer := napari.current_viewer()) is not None:
        others = [each for each in viewer.layers if each.name != layer.name]
        require_spared([Path(path)], files_in_use(snapshots(others)))
    if path.lower().endswith((".tif", ".tiff")) and not (grey and (layer.entry or layer.placed)):
        # napari may pick any plugin for a TIFF, and there is nothing here for us to add.
        from napari_builtins.io import napari_write_image

        napari_write_image(path, data, dict(attributes))
    elif grey:
        save(path, layer)
    else:
        raise FewviewError(f"{layer.name} is not a grey image or volume; save it as a TIFF.")


def save(path: PathLike, layer: Snapshot) -> None:
    if layer.kind == "scan":
        writing.write(path, layer.scan())
    elif layer.kind == "result":
        result = layer.result()
        shown = result.provenance.updated(water=layer.water)
        writing.write(path, replace(result, provenance=shown))
    else:
        writing.write_image(path, layer.lazy_values(), layer.grid)
