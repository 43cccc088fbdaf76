"""Files as layers."""

from pathlib import Path

from fewview.io import reading
from fewview.plugin.layers import building
from fewview.plugin.layers.building import LayerData


def is_ours(path: Path) -> bool:
    return reading.identify(path) is not None


def open_path(path: Path) -> list[LayerData]:
    kind, name = reading.identify(path), path.name.split(".")[0]
    if kind == "result":
        result = reading.read_result(path)
        return [building.result_data(result, name, result.provenance.get("water"))]
    if kind == "image":
        return [building.image_data(*reading.read_image(path), name)]
    scan = reading.read_scan(path)
    return [
        building.scan_data(scan, name, origin={"path": str(path.absolute()), "data": id(scan.data)})
    ]
