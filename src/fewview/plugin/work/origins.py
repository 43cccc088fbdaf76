"""Tracing a scan to its truth, and a result to the request that made it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fewview.model.errors import FewviewError
from fewview.model.grid import Grid
from fewview.plugin.layers.entries import is_picture, is_scan, linked_layer
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.request import Request


def truth_of(layers: Iterable[Any], scan: Snapshot) -> Any:
    """The layer from which a scan was simulated, or None."""
    return linked_layer(filter(is_picture, layers), scan.entry.get("truth"))


def lacks_axis(scan: Snapshot) -> bool:
    return scan.entry["provenance"].get("axis_known") is False


def water_of(scan: Snapshot) -> float | None:
    """The attenuation of water, if the scan was simulated from HU."""
    return scan.entry["provenance"].get("object", {}).get("water")


def scan_of(layers: Iterable[Any], result: Snapshot) -> Any:
    """The layer of the scan that a result came from, or None."""
    angles = result.geometry.angles_deg
    source = result.entry["provenance"].get("source")
    scans = [
        layer
        for layer in filter(is_scan, layers)
        if np.isin(angles, Snapshot.of(layer).geometry.angles_deg).all()
        and Snapshot.of(layer).entry["provenance"].get("source") == source
    ]
    runs = result.entry["provenance"].get("runs")
    return linked_layer(scans, runs[-1]["scan"] if runs else None) or next(reversed(scans), None)


def prior_layers(layers: list[Any], run: Mapping[str, Any]) -> list[Any]:
    """The layers of a run's priors, if all of them are open."""
    found = [linked_layer(layers, link) for link in run.get("priors", [])]
    return [] if None in found else found


def _is_setting(name: str, value: Any) -> bool:
    """A run that was stopped during auto's search has None for what it had yet to choose."""
    return name != "priors" and value is not None


def request_behind(layers: Iterable[Any], result: Snapshot) -> Request:
    """The request that repeats a result's last run, with the values that the method chose."""
    layers, entry = list(layers), result.entry
    if (scan_layer := scan_of(layers, result)) is None:
        raise FewviewError(f"The scan that {result.name} came from is not open; open it first.")
    scan = Snapshot.of(scan_layer)
    run = (entry["provenance"].get("runs") or [{}])[-1]
    parameters = {n: value for n, value in entry["parameters"].items() if _is_setting(n, value)}
    if priors := [Snapshot.of(layer) for layer in prior_layers(layers, run)]:
        # The result's own copies have been moved into place, but these layers have not.
        parameters["register_priors"] = run["parameters"].get("register_priors", True)
    else:
        priors = [
            replace(result, link={"id": "", "name": ""}, data=image, entry={})
            for image in entry["parameters"].get("priors") or ()
        ]
    angles, kept = scan.geometry.angles_deg, result.geometry.angles_deg
    views = run.get("views")
    if not views or max(views) >= len(angles) or not np.array_equal(angles[views], kept):
        matched = [int(np.argmax(angles == angle)) for angle in kept]
        views = None if np.array_equal(angles, kept) else matched
    truth = truth_of(layers, scan)
    return Request(
        scan,
        entry["method"],
        parameters,
        views,
        Grid.from_dict(run.get("whole_grid", entry["grid"])),
        run.get("slices") and tuple(run["slices"]),
        tuple(priors),
        truth=truth and Snapshot.of(truth),
        water=result.water,
        axis=None if (axis := result.geometry.axis_column) == scan.geometry.axis_column else axis,
    )
