"""fewview check"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from fewview.cli import console, scan_flags
from fewview.cli.flags import RUNNING, Json, Values, running_as, with_groups
from fewview.diagnosis import checking
from fewview.pipeline.resolving import open_scan


def command(arguments: Sequence[str]) -> Callable[..., Any]:
    return with_groups(
        check,
        preparation=scan_flags.preparation_group(),
        reading=scan_flags.READING,
        running=RUNNING.only("threads", "memory"),
    )


def check(
    scan: Annotated[Path, typer.Argument(help="A scan of any size; a large one is sampled.")],
    *,
    settings: scan_flags.SettingsFile = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="End with status 1 if anything is found.")
    ] = False,
    as_json: Json = False,
    preparation: Values,
    reading: Values,
    running: Values,
) -> int:
    """Say what is wrong with a scan, as it would be reconstructed with the same options.

    Example: fewview check scan.h5 --json
    """
    spec = scan_flags.spec_of(scan, settings, reading, preparation, {})
    with running_as(running), console.progress_bar() as report:
        prepared = open_scan(spec, report)
        report(0.0, "Checking the scan")
        findings = list(map(console.in_options, checking.check(prepared)))
    console.warn_of(prepared)
    lines = [console.with_options(note) for note in prepared.provenance.notes]
    for finding in findings:
        unasked = " The method auto does that by itself." if finding.certain else ""
        lines.append(f"{finding.code}: {finding.message}{unasked}")
    text = "\n".join(lines if findings else [*lines, "No fault was found."])
    console.emit(as_json, [finding.to_dict() for finding in findings], text)
    return int(strict and bool(findings))
