"""From a scan's file to a result's file, whatever their size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fewview.compute.memory import parse_size
from fewview.io.atomic import PathLike
from fewview.io.reading import read_result
from fewview.io.settings import Settings, read_settings, settings_from
from fewview.io.writing import check_destination
from fewview.model import checks
from fewview.model.errors import FewviewError
from fewview.model.result import Result
from fewview.model.scan import Scan
from fewview.pipeline.identity import digest, identity_of, is_result_of
from fewview.pipeline.job import Job, method_parameters
from fewview.pipeline.layout import Layout, layout_for
from fewview.pipeline.opening import described_scan, open_scan
from fewview.pipeline.survey import survey
from fewview.pipeline.whole import WholeRun
from fewview.pipeline.workers import Workers, workers_at
from fewview.pipeline.workspace import workspace_for
from fewview.preparation.blocks import Report

CHECKPOINT_SECONDS = 300.0
# Widening a grid to hold a truncated object seldom multiplies its voxels by more than this.
_MOST_WIDENING = 8


@dataclass(frozen=True)
class Options:
    """How a job is carried out; these are the arguments of ``reconstruct_file``."""

    resume: bool = False
    overwrite: bool = False
    slab: int | None = None
    overlap: int | None = None
    checkpoint_seconds: float = CHECKPOINT_SECONDS

    def __post_init__(self) -> None:
        if self.slab is not None:
            checks.positive_count("slab", self.slab)
        if self.overlap not in (None, 0):
            checks.positive_count("overlap", self.overlap)
        checks.positive_number("checkpoint_seconds", self.checkpoint_seconds)


def reconstruct_file(
    scan: PathLike,
    output: PathLike,
    settings: PathLike | Mapping[str, Any] | None = None,
    *,
    client: Any = None,
    memory: int | str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    slab: int | None = None,
    overlap: int | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    progress: Report | None = None,
) -> Result:
    """Reconstruct a scan of any size from file to file, in slabs if it does not fit in memory.

    Unfinished work is kept in a folder named after ``output`` with ``.partial`` added, and
    ``output`` appears only when it is complete.

    Args:
        scan: A file or a folder that ``read_scan`` opens.
        output: Where the result goes, as for ``write``. Large volumes are best kept as ``.zarr``.
        settings: A settings file, or a mapping with any of its fields, such as
            ``{"views": 60, "method": "tv", "parameters": {"weight": 0.1}}``.
        client: A ``dask.distributed.Client``, or a scheduler's address or file. Its workers must
            see the scan and the output under the same paths. By default this process does the work.
        memory: A cap for each process, in bytes or as text such as ``"8GB"``.
        resume: Go on with an interrupted run, or do nothing if ``output`` is its finished result.
        overwrite: Replace ``output`` if it exists; without ``resume``, discard unfinished work.
        slab: Work in slabs of at most this many slices, even if the whole would fit.
        overlap: Extra slices on each side of a slab; by default 8 where slices interact.
        checkpoint_seconds: How often a run in one piece saves its image.
        progress: Called with the fraction done of the current stage, and that stage's name.

    Returns:
        The result as it was saved, with a Dask array as its image. Any ``warnings`` are in its
        ``provenance`` and its ``report``.

    Raises:
        FewviewError: If the request is wrong, nothing fits in memory, the output exists, or the
            settings or input files of a run to resume have changed.
    """
    if isinstance(settings, Mapping):
        chosen = settings_from(settings, Path.cwd())
    else:
        chosen = Settings() if settings is None else read_settings(settings)
    options = Options(resume, overwrite, slab, overlap, checkpoint_seconds)
    with workers_at(client, None if memory is None else parse_size("memory", memory)) as workers:
        run(Path(scan), Path(output), chosen, options, workers, progress or (lambda *_: None))
    return read_result(output, lazy=True)


def run(
    source: Path,
    output: Path,
    settings: Settings,
    options: Options,
    workers: Workers,
    report: Report,
) -> bool:
    """Carry out one job. It gives False if the output was finished already."""
    source, output = source.expanduser().absolute(), output.expanduser().resolve()
    method_parameters(settings)
    _check_output(source, output, settings)
    identity = identity_of(source, settings, slab=options.slab, overlap=options.overlap)
    if options.resume and is_result_of(output, identity):
        return False
    if output.exists() and not options.overwrite:
        other = " from other settings or input" if options.resume else ""
        raise FewviewError(f"{output} exists{other}; choose another name, or pass --overwrite.")
    with workspace_for(
        output, identity, resume=options.resume, overwrite=options.overwrite
    ) as space:
        workers.require_folder(space.folder)
        if "staged" in space.state:
            scan = described_scan(space.state["scan"])
        else:
            scan = open_scan(source, settings, report)
            made_by = {"job": digest(identity), "settings": settings.to_dict()}
            scan = scan.replace(provenance={**scan.provenance, **made_by})
        job = Job.of(settings, scan)
        if "layout" in space.state:
            layout: Layout | None = Layout(**space.state["layout"]).within(workers.room())
        else:
            _, layout = _planned(job, scan, options, workers)
        if layout is not None:
            # Zarr and Dask's arrays take longer to import than a slice takes to reconstruct.
            from fewview.pipeline.in_slabs import reconstruct_in_slabs

            reconstruct_in_slabs(scan, job, layout, output, space, workers, report)
        else:
            whole = WholeRun(job, output, space.checkpoint, options.checkpoint_seconds)
            workers.map(whole, [scan], lambda fraction: report(fraction, "Reconstructing"))
    return True


def describe_plan(
    source: Path, settings: Settings, options: Options, workers: Workers, report: Report
) -> dict[str, Any]:
    """What ``run`` would do, as JSON values."""
    method_parameters(settings)
    scan = open_scan(source, settings, report)
    job, layout = _planned(Job.of(settings, scan), scan, options, workers)
    plan = {
        "method": job.method,
        "scan_shape": list(job.geometry.shape),
        "shape": list(job.grid.shape),
        "whole_memory": job.memory(),
        "free_memory": workers.room(),
    }
    if layout is None:
        return plan | {"slabs": 1, "slab_memory": job.memory(), "work_factor": 1.0}
    parts = layout.slabs(job)
    factor = sum(len(part.solved) for part in parts) / job.grid.shape[0]
    return plan | {"slabs": len(parts), "slab_memory": layout.budget, "work_factor": factor}


def _planned(job: Job, scan: Scan, options: Options, workers: Workers) -> tuple[Job, Layout | None]:
    """The layout, and the job with its margins if it takes those to tell whether it fits whole."""
    layout = layout_for(job, workers, options.slab, options.overlap)
    if layout is not None or not job.widens or _MOST_WIDENING * job.memory() <= workers.room():
        return job, layout
    data = scan.load().data
    job = replace(job, **survey(job, lambda rows: data[:, rows], lambda _: None))
    return job, layout_for(job, workers, options.slab, options.overlap)


def _check_output(source: Path, output: Path, settings: Settings) -> None:
    if not source.exists():
        raise FewviewError(f"{source} does not exist; check the path.")
    if source.resolve() in (output, *output.parents):
        raise FewviewError(f"{output} is the scan or lies inside it; write the result elsewhere.")
    if output in map(Path.resolve, settings.files()):
        raise FewviewError(f"{output} is one of this job's inputs; write the result elsewhere.")
    check_destination(output)
