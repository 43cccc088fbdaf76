"""The Python that makes a result again. Every value goes through ``repr``, so text stays text."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fewview.model.errors import FewviewError
from fewview.model.grid import Grid
from fewview.plugin.layers.entries import Link, entry_of, linked_layer
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.origins import prior_layers, request_behind, scan_of

_VIEWER_LINES = [
    "import napari",
    "from fewview import plugin",
    "",
    "viewer = napari.current_viewer()",
]


def script(layers: Iterable[Any], result: Snapshot) -> str:
    layers = list(layers)
    if result.kind != "result":
        raise FewviewError(f"{result.name} is not a reconstruction; choose a result's layer.")
    runs = result.entry["provenance"].get("runs") or [request_behind(layers, result).record()]
    first = runs[0]
    lines = _scan(scan_of(layers, result), first["scan"])
    if first["axis_column"] is not None:
        lines.append(f"scan = scan.with_geometry(axis_column={_plain(first['axis_column'])})")
    if first["views"] is not None:
        lines.append(f"scan = scan.select({_indices(first['views'])})")
    if first["rows"] is not None:
        lines.append(f"scan = scan.select_rows{_plain(tuple(first['rows']))}")
    lines.append(f"grid = {_grid(Grid.from_dict(first['grid']))}")
    for number, run in enumerate(runs):
        lines += _run(run, layers, result, continued=number > 0)
    kept = "" if first["keep"] is None else "[{}:{}]".format(*map(int, first["keep"]))
    image = f"result.image{kept}"
    if result.water is not None:
        image = f"fv.phantoms.to_hounsfield({image}, water={_plain(result.water)})"
    lines.append(f"image = {image}")
    in_viewer = any("plugin." in line.split("(")[0] or "[plugin." in line for line in lines)
    return "\n".join(["import fewview as fv", *(_VIEWER_LINES if in_viewer else [""]), *lines, ""])


def _scan(layer: Any, link: Link) -> list[str]:
    """From the file or the sample where that gives the layer's values, and else from the layer."""
    entry = {} if layer is None else entry_of(layer)
    if entry and entry["data_id"] == id(layer.data):
        if "sample" in entry:
            return [f"scan = fv.phantoms.sample({_plain(entry['sample'])}).scan"]
        set_up = entry.get("set_up")
        if set_up and set_up.path and not any(hasattr(v, "ndim") for v in set_up.keywords.values()):
            lines = [_call("scan = fv.read_scan", [_plain(set_up.path), *_named(set_up.keywords)])]
            if set_up.preparation:
                steps = _call("scan = fv.prepare.Preparation", _named(set_up.preparation))
                lines.append(f"{steps}.apply(scan)")
            return lines
    name = link["name"] if layer is None else layer.name
    return [f"scan = plugin.scan_from_layer(viewer.layers[{_plain(name)}])"]


def _run(run: Mapping[str, Any], layers: list[Any], result: Snapshot, continued: bool) -> list[str]:
    centre = result.entry["provenance"].get("object", {}).get("centre")

    def image(link: Link) -> str:
        layer = linked_layer(layers, link)
        name = link["name"] if layer is None else layer.name
        shift = f", centre={_plain(centre)}" if np.any(centre) else ""
        return f"plugin.image_on_grid(viewer.layers[{_plain(name)}], grid{shift})"

    lines, arguments = [], ["scan", _plain(run["method"]), "grid=grid"]
    if not run.get("complete", True):
        lines.append("# This run was stopped early; here it goes on to its end.")
    if run["priors"]:
        kept = (
            f"plugin.result_from_layer(viewer.layers[{_plain(result.name)}]).parameters['priors']"
        )
        drawn = f"[{', '.join(map(image, run['priors']))}]"
        lines.append(f"priors = {drawn if prior_layers(layers, run) else kept}")
        arguments.append("priors=priors")
    if run["start"]:
        lines.append(f"start = {image(run['start'])}")
    if run["start"] or continued:
        arguments.append("start=result.image" if continued else "start=start")
    return [*lines, _call("result = fv.reconstruct", arguments + _named(run["parameters"]))]


def _named(values: Mapping[str, Any]) -> list[str]:
    # A saved file may be the source of these names, so they are data too.
    if wrong := [name for name in values if not name.isidentifier()]:
        raise FewviewError(
            f"The result has a parameter named {wrong[0]!r:.40}, which no method has."
        )
    return [f"{name}={_plain(value)}" for name, value in values.items()]


def _call(function: str, arguments: list[str]) -> str:
    if len(call := f"{function}({', '.join(arguments)})") <= 100:
        return call
    return "\n".join([f"{function}(", *(f"    {argument}," for argument in arguments), ")"])


def _grid(grid: Grid) -> str:
    spacing = grid.spacing[0] if len(set(grid.spacing)) == 1 else grid.spacing
    offset = f", offset={grid.offset!r}" if any(grid.offset) else ""
    unit = ', unit="pixel"' if grid.unit == "pixel" else ""
    return f"fv.Grid({grid.shape!r}, spacing={spacing!r}{offset}{unit})"


def _indices(views: list[int]) -> str:
    views = [int(view) for view in views]
    step = views[1] - views[0] if len(views) > 2 else 0
    if step > 0 and views == list(range(views[0], views[-1] + 1, step)):
        return f"range({views[0]}, {views[-1] + 1}, {step})"
    return repr(views)


def _plain(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)
