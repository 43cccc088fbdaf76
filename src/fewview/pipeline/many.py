"""Many scans with the same settings, and the cases of a study: one task for each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from fewview.evaluation.study import Case, Subject, check_cases, run_case
from fewview.io import names
from fewview.io.formats.table import READ
from fewview.io.reading import identify
from fewview.io.settings import Settings
from fewview.model.errors import FewviewError
from fewview.pipeline.files import Options, run
from fewview.pipeline.job import method_parameters
from fewview.pipeline.workers import ThisProcess, Tick, Workers
from fewview.pipeline.workspace import partial_path


@dataclass(frozen=True)
class Outcome:
    """``status`` is "done", "skipped" (it was finished already) or "failed" with an ``error``."""

    scan: Path
    output: Path
    status: str
    error: str | None = None


def scans_in(paths: Sequence[Path]) -> list[Path]:
    """The paths, with each folder of scans replaced by its scans."""
    scans = []
    for path in paths:
        entries = names.visible(path) if path.is_dir() else []
        found = [entry for entry in entries if identify(entry) == "scan"]
        # A scanner's folder is one scan, though the settings file in it passes for a scan too.
        several = len(found) > 1 or (found and (found == entries or identify(path) != "scan"))
        scans += found if several else [path]
    return scans


def reconstruct_many(
    scans: Sequence[Path],
    folder: Path,
    suffix: str,
    settings: Settings,
    options: Options,
    workers: Workers,
    tick: Tick,
) -> list[Outcome]:
    """Reconstruct each scan into ``folder``. One that fails does not stop the others."""
    method_parameters(settings)
    folder = folder.expanduser().absolute()
    pairs = [(scan.absolute(), folder / f"{_stem(scan)}{suffix}") for scan in scans]
    name, count = Counter(output.name.lower() for _, output in pairs).most_common(1)[0]
    if count > 1:
        raise FewviewError(
            f"{count} scans would be saved as {name}; rename them, or run them apart."
        )
    if sources := {scan.resolve() for scan, _ in pairs} & {out.resolve() for _, out in pairs}:
        raise FewviewError(f"A result would replace {sources.pop()}; choose another folder.")
    folder.mkdir(exist_ok=True)
    workers.require_folder(folder)
    tasks = [(scan, output, _repeatable(options, output)) for scan, output in pairs]
    return workers.map(partial(_reconstruct_one, settings), tasks, tick)


def run_study(
    subject: Subject, cases: Sequence[Case], workers: Workers, tick: Tick
) -> list[Mapping[str, Any]]:
    """One row of settings and metrics for each case."""
    check_cases(cases, subject.scan.geometry, simulated=subject.simulated)
    return workers.map(partial(_row, subject), cases, tick)


def _repeatable(options: Options, output: Path) -> Options:
    """Dask runs a lost worker's task again, and it must not then refuse its own earlier work."""
    untouched = not (output.exists() or partial_path(output).exists())
    return replace(options, resume=True) if untouched else options


def _reconstruct_one(settings: Settings, task: tuple[Path, Path, Options], tick: Tick) -> Outcome:
    scan, output, options = task

    def report(fraction: float, stage: str) -> None:
        if stage == "Reconstructing":
            tick(fraction)

    try:
        worked = run(scan, output, settings, options, ThisProcess(), report)
    except FewviewError as error:
        return Outcome(scan, output, "failed", str(error))
    return Outcome(scan, output, "done" if worked else "skipped")


def _row(subject: Subject, case: Case, tick: Tick) -> Mapping[str, Any]:
    return run_case(subject, case, tick).row


def _stem(scan: Path) -> str:
    name = scan.absolute().name
    suffix = next((suffix for suffix in READ if name.lower().endswith(suffix)), "")
    return name[: len(name) - len(suffix)]
