"""File ▸ Save, for one image layer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fewview.io import writing
from fewview.model.errors import FewviewError
from fewview.plugin.layers.snapshot import Snapshot


def write_layer(path: str, data: Any, attributes: Mapping[str, Any]) -> list[str]:
    """Save a scan or a result whole, and any other grey image with its voxel size."""
    layer = Snapshot.from_attributes(data, attributes)
    if layer.kind == "scan":
        writing.write(path, layer.scan())
    elif layer.kind == "result":
        result = layer.result()
        writing.write(path, replace(result, provenance={**result.provenance, "water": layer.water}))
    elif attributes.get("rgb") or layer.data.ndim not in (2, 3):
        raise FewviewError(
            f"{layer.name} is not a grey image or volume; save it with napari's own writer."
        )
    else:
        writing.write_image(path, layer.lazy_values(), layer.grid)
    return [path]
