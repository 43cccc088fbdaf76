"""Carrying out a ``Request``."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fewview.compute.threads import Cancelled
from fewview.methods.framework.running import Reconstruction
from fewview.model.errors import FewviewError
from fewview.model.geometry import ConeBeam
from fewview.model.provenance import Provenance
from fewview.model.result import Result
from fewview.plugin.layers.building import (
    LayerData,
    image_data,
    result_data,
    scan_place,
    signed_map,
)
from fewview.plugin.layers.entries import KEY
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.aligning import layer_axis
from fewview.plugin.work.monitor import Monitor
from fewview.plugin.work.origins import request_behind
from fewview.plugin.work.request import Request
from fewview.projectors.projector import Projector


def reconstruct(request: Request, monitor: Monitor) -> LayerData:
    """The result as a layer; if cancelled, the image so far."""
    if request.seeks_axis:
        request = replace(request, axis=layer_axis(request.scan, monitor))
    plan, place = request.plan, request.viewer_grid()
    parameters = dict(request.parameters)
    if request.priors:
        parameters["priors"] = [prior.on(place) for prior in request.priors]
    run = Reconstruction(
        plan.cut(request.scan.scan()),
        request.method,
        grid=plan.grid,
        start=_start(request),
        truth=_truth_on_grid(request),
        **parameters,
    )
    with suppress(Cancelled):
        for progress in run:
            monitor.report(progress.fraction, progress.stage)
            if monitor.wants_preview and progress.fraction < 1:
                _offer(request, run.result(), monitor)
    result = run.result()
    if not result.complete and not result.image.any():
        raise Cancelled
    return _layer(request, result)


def blank(request: Request) -> LayerData:
    """Zeros that take no memory, where the request's result will lie."""
    plan = request.plan
    grid = plan.grid if plan.keep is None else plan.grid[slice(*plan.keep)]
    run = replace(request, axis=None).record()
    result = Result(
        image=np.broadcast_to(np.float32(0), grid.shape),
        grid=grid,
        geometry=plan.geometry,
        method=request.method,
        provenance=Provenance(request.scan.entry["provenance"], axis_known=True, runs=[run]),
        complete=False,
    )
    return _running(result_data(result, _name(request)))


def reconstruct_each(requests: Sequence[Request], monitor: Monitor) -> list[LayerData]:
    """The results of one request after another; if cancelled, those so far."""
    results: list[LayerData] = []
    with suppress(Cancelled):
        for request in requests:
            monitor.begin_part(len(results), len(requests), f"reconstructing with {request.method}")
            results.append(reconstruct(request, monitor))
    return results


def continuation(layers: Iterable[Any], result: Snapshot, **changes: Any) -> Request:
    """The request that goes on from a result's image, with some parameters changed."""
    request = request_behind(layers, result)
    if request.plan.keep is not None and "slab" not in result.entry:
        raise FewviewError(
            "A saved part of a cone-beam volume cannot be continued; reconstruct it anew."
        )
    runs = result.entry["provenance"].get("runs") or [request.record()]
    parameters = dict(request.parameters) | changes
    return replace(request, parameters=parameters, start=result, earlier=tuple(runs))


def residual(request: Request, result: Snapshot) -> tuple[LayerData, float]:
    """The measured projections minus the result's, as a layer, and their relative size."""
    if request.slices is not None and isinstance(result.geometry, ConeBeam):
        raise FewviewError("A residual needs the whole of a cone-beam volume; reconstruct it all.")
    scan, found = request.plan.cut(request.scan.scan()).load(), result.result()
    difference = scan.data - Projector(scan.geometry, found.grid).forward(np.asarray(found.image))
    size = float(np.linalg.norm(difference) / (np.linalg.norm(scan.data) or 1))
    place = scan_place(scan.geometry, scan.provenance)
    return signed_map(difference, place, f"residual of {result.name}"), size


def exponents(result: Snapshot) -> LayerData:
    """The exponent p that art-atpv gives each voxel of a result."""
    from fewview.methods.art_atpv import exponent_map

    name, values = f"exponent of {result.name}", exponent_map(result.result())
    data, attributes, kind = image_data(values, result.grid, name, "map", volume=values.ndim == 3)
    return data, attributes | {"contrast_limits": (0, 1), "colormap": "viridis"}, kind


def _start(request: Request) -> Any:
    if request.start is None:
        return None
    if request.earlier and request.plan.keep is not None:
        return request.start.entry["slab"]
    return request.start.on(request.viewer_grid())


def _truth_on_grid(request: Request) -> Any:
    # The truth only adds a curve, so one that no longer fits must not stop the run.
    with suppress(FewviewError):
        return request.truth and request.truth.on(request.viewer_grid())
    return None


def _offer(request: Request, result: Result, monitor: Monitor) -> None:
    if result.image.any():
        monitor.offer(_running(_layer(request, result)))


def _layer(request: Request, result: Result) -> LayerData:
    plan = request.plan
    record = request.record() | {"complete": result.complete}
    provenance = {**result.provenance, "runs": [*request.earlier, record]}
    if request.axis is not None:
        provenance.pop("axis_known", None)
    changes: dict[str, Any] = {"provenance": provenance}
    if request.earlier and request.start is not None:
        before = request.start.entry["history"]
        last = before[-1] if before else {"iteration": 0, "seconds": 0.0}
        later = [
            {**r, **{n: r[n] + last[n] for n in ("iteration", "seconds")}} for r in result.history
        ]
        changes |= {"history": (*before, *later), "report": _report_after(request.start, result)}
    if plan.keep is not None:
        kept = slice(*plan.keep)
        changes |= {"image": result.image[kept].copy(), "grid": result.grid[kept]}
        if request.priors:
            priors = [prior[kept] for prior in result.parameters["priors"]]
            changes["parameters"] = {**result.parameters, "priors": priors}
    layer = result_data(replace(result, **changes), _name(request), request.water)
    if plan.keep is not None:
        layer[1]["metadata"][KEY]["slab"] = result.image
    return layer


def _name(request: Request) -> str:
    name = f"{request.method}, {request.plan.geometry.views} views"
    if request.slices is None:
        return name
    first, last = request.slices[0], request.slices[1] - 1
    return f"{name}, slice {first}" if first == last else f"{name}, slices {first}–{last}"


def _running(layer: LayerData) -> LayerData:
    layer[1]["metadata"][KEY]["running"] = True
    return layer


def _report_after(before: Snapshot, result: Result) -> dict[str, Any]:
    """Going on skips auto's search, but what that found out about the scan still holds."""
    known, report = before.entry["report"], dict(result.report)
    if warnings := [*known.get("warnings", ()), *report.get("warnings", ())]:
        report["warnings"] = list(dict.fromkeys(warnings))
    same = result.parameters.get("weight") == before.entry["parameters"].get("weight")
    if same and "left_out_error" in known:
        report.setdefault("left_out_error", known["left_out_error"])
    return report
