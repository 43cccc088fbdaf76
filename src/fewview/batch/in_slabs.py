"""Reconstructing a volume slab by slab into an OME-Zarr store."""

import json
import math
import shutil
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from fewview.batch import slabs
from fewview.batch.job import Job
from fewview.batch.projections import Projections, stage
from fewview.batch.slabs import Slab
from fewview.batch.workers import Tick, Workers, already_planned, reading_here
from fewview.batch.workspace import Workspace
from fewview.compute.memory import size_text
from fewview.io import zarr_store
from fewview.io.atomic import atomic_path
from fewview.io.ome_zarr import open_level
from fewview.io.record import Record
from fewview.io.source import Source
from fewview.io.writing import write
from fewview.model.errors import FewviewError
from fewview.model.geometry import ConeBeam
from fewview.model.result import Result
from fewview.model.scan import Scan
from fewview.preparation.blocks import Report

# A plan leaves this much of the room unused, so that it still fits when the run is resumed.
_PLANNED_SHARE = 0.85
# Beyond this a slab gains little on its overlap, and an interruption loses more.
_THICKEST = 256
_THINNEST_SHARED = 16
_TRIAL_SLICES = 16


@dataclass(frozen=True)
class Layout:
    """How a job is cut; see ``slabs.plan``."""

    overlap: int
    thickest: int
    budget: int

    @staticmethod
    def of(job: Job, workers: Workers, slab: int | None, overlap: int | None) -> "Layout":
        overlap = slabs.default_overlap(job) if overlap is None else overlap
        each = max(math.ceil(job.grid.shape[0] / workers.count()), _THINNEST_SHARED)
        thickest = slab or math.ceil(each / math.ceil(each / _THICKEST))
        planned = Layout(overlap, thickest, int(_PLANNED_SHARE * workers.room())).slabs(job)
        return Layout(overlap, thickest, max(part.job.memory() for part in planned))

    def slabs(self, job: Job, finished: Iterable[Mapping[str, Any]] = ()) -> list[Slab]:
        """The slabs that remain after those with the receipts ``finished``."""
        gaps, start = [], 0
        for receipt in finished:
            gaps.append(range(start, receipt["start"]))
            start = max(start, receipt["stop"])
        gaps.append(range(start, job.grid.shape[0]))
        return slabs.plan(job, gaps, self.overlap, self.thickest, self.budget)


def layout_for(
    job: Job, workspace: Workspace, workers: Workers, slab: int | None, overlap: int | None
) -> Layout:
    """The layout with which the run began, unless there is less memory now."""
    if (saved := workspace.state.get("layout")) is None:
        return Layout.of(job, workers, slab, overlap)
    layout, room = Layout(**saved), workers.room()
    return layout if layout.budget <= room else replace(layout, budget=int(_PLANNED_SHARE * room))


def reconstruct_in_slabs(
    scan: Scan,
    job: Job,
    layout: Layout,
    output: Path,
    workspace: Workspace,
    workers: Workers,
    report: Report,
) -> None:
    remaining = layout.slabs(job, workspace.finished_slabs())
    if "staged" not in workspace.state:
        _require_disk(job, output)
        shutil.rmtree(workspace.volume, ignore_errors=True)
        zarr_store.create_store(workspace.volume, job.grid)
        staged = stage(scan, workspace.projections, workers, _staged(report, "Reading the scan"))
        workspace.save(staged=staged)
    workspace.save(layout=vars(layout), slices=job.grid.shape[0])
    staged = workspace.state["staged"]
    site = _Site(Projections(workspace.projections, staged["views"], staged["rows"]), scan.photons)
    job = replace(job, level=job.level or staged["level"])
    if "chosen" not in workspace.state:
        chosen: tuple[Mapping[str, Any], dict[str, Any]] = job.parameters, {}
        if job.has_open_parameters:
            trial = _typical_slab(job, layout, np.array(staged["energy"]))
            (chosen,) = workers.map(site.choose, [trial], _staged(report, "Choosing parameters"))
        workspace.save(chosen=dict(chosen[0]), report=chosen[1])
    job = job.with_chosen(workspace.state["chosen"])
    remaining = [
        slabs.cut(job, part.kept.start, part.kept.stop, layout.overlap) for part in remaining
    ]
    left = sum(len(part.kept) for part in remaining) / job.grid.shape[0]
    writer = _Writer(site, workspace.volume, workspace.receipts)
    workers.map(writer, remaining, lambda done: report(1 - left * (1 - done), "Reconstructing"))
    report(1.0, "Writing")
    with reading_here():
        _publish(_result(scan, job, layout, workspace), output, workspace)


@dataclass(frozen=True)
class _Site:
    """What a worker needs in order to reconstruct any slab."""

    projections: Projections
    photons: float | None

    def reconstruct(self, slab: Slab, tick: Tick) -> Result:
        job = slab.job
        data = self.projections.read(slab.rows, job.geometry.columns)
        scan = Scan(data, job.geometry, photons=self.photons)
        if not job.sliced:
            return _follow(job, scan, tick)
        image = np.empty(job.grid.shape, np.float32)
        for z in range(len(image)):
            found = _follow(slabs.cut(job, z, z + 1, 0).job, scan.select_rows(z, z + 1), _ignore)
            image[z] = found.image
            tick((z + 1) / len(image))
        return replace(found, image=image, grid=job.grid)

    def choose(self, slab: Slab, tick: Tick) -> tuple[Mapping[str, Any], dict[str, Any]]:
        found = self.reconstruct(slab, tick)
        return slab.job.with_chosen(found.parameters).parameters, dict(found.report)


@dataclass(frozen=True)
class _Writer:
    site: _Site
    volume: Path
    receipts: Path

    def __call__(self, slab: Slab, tick: Tick) -> None:
        began, kept = time.perf_counter(), slab.kept
        found = self.site.reconstruct(slab, tick)
        for z in kept:  # one at a time, as the store would copy and compress them all at once
            zarr_store.write_slab(self.volume, z, found.image[z - slab.solved.start, None])
        receipt = {
            "start": kept.start,
            "stop": kept.stop,
            "seconds": time.perf_counter() - began,
            "parameters": slab.job.with_chosen(found.parameters).parameters,
        }
        with atomic_path(self.receipts / f"{kept.start}.json") as draft:
            draft.write_text(json.dumps(receipt), encoding="utf-8")


def _follow(job: Job, scan: Scan, tick: Tick) -> Result:
    with already_planned():
        run = job.start(scan)
        for progress in run:
            tick(progress.fraction)
    return run.result()


def _typical_slab(job: Job, layout: Layout, energy: np.ndarray) -> Slab:
    """A few slices that hold about as much of the object as most of its slices do."""
    depth = job.grid.shape[0]
    if isinstance(job.geometry, ConeBeam):
        rises = job.grid.coordinates(0) * job.geometry.magnification / job.geometry.row_pitch
        energy = np.interp(job.geometry.centre_row + rises, range(len(energy)), energy, 0, 0)
    count = 1 if job.sliced else min(_TRIAL_SLICES, depth)
    windows = np.convolve(energy, np.ones(count), "valid")
    start = int(np.abs(windows - np.sum(windows**2) / (windows.sum() or 1)).argmin())
    return slabs.plan(job, [range(start, start + count)], 0, count, layout.budget)[0]


def _result(scan: Scan, job: Job, layout: Layout, workspace: Workspace) -> Result:
    receipts, found = workspace.finished_slabs(), dict(workspace.state["report"])
    if warnings := [*job.warnings, *found.get("warnings", ())]:
        found["warnings"] = warnings
    found["slabs"] = {
        "starts": [receipt["start"] for receipt in receipts],
        "overlap": layout.overlap,
        "seconds": sum(receipt["seconds"] for receipt in receipts),
    }
    image: Any = da.zeros(job.grid.shape, dtype=np.float32)
    return Result(
        image=image,
        grid=job.grid,
        geometry=job.geometry,
        method=job.method,
        parameters=receipts[0]["parameters"] | {"level": job.level},
        report=found,
        provenance=scan.provenance,
    )


def _publish(result: Result, output: Path, workspace: Workspace) -> None:
    if output.suffix.lower() != ".zarr":
        write(output, replace(result, image=open_level(Source(workspace.volume, lazy=True))))
        return
    zarr_store.build_pyramid(workspace.volume)
    zarr_store.mark_complete(workspace.volume, Record.of(result))
    if output.exists():
        output.rename(workspace.folder / "replaced")
    workspace.volume.rename(output)


def _require_disk(job: Job, output: Path) -> None:
    copies = 8 / 7 if output.suffix.lower() == ".zarr" else 2
    needed = 4 * (math.prod(job.geometry.shape) + copies * math.prod(job.grid.shape))
    if needed > (free := shutil.disk_usage(output.parent).free):
        raise FewviewError(
            f"The volume and a copy of the scan need up to {size_text(needed)} in {output.parent} "
            f"and {size_text(free)} is free; free some space or choose another place."
        )


def _staged(report: Report, stage: str) -> Callable[[float], object]:
    return lambda fraction: report(fraction, stage)


def _ignore(fraction: float) -> None:
    pass
