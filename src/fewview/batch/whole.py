"""Reconstructing an image or a volume in one piece, with checkpoints."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from fewview.batch.job import Job
from fewview.batch.workers import Tick, already_planned
from fewview.io.reading import read_result
from fewview.io.writing import write
from fewview.model.errors import FewviewError
from fewview.model.result import Result
from fewview.model.scan import Scan

# An interrupted run that was shorter than this is quicker to repeat than to keep.
_WORTH_KEEPING_SECONDS = 10
# A checkpoint holds only the image, and these need some iterations to rebuild their other state.
_WITH_DUAL_VARIABLES = ("auto", "tv")


@dataclass(frozen=True)
class WholeRun:
    """A job in one piece. It saves its image to ``checkpoint`` every ``interval`` seconds."""

    job: Job
    output: Path
    checkpoint: Path
    interval: float

    def __call__(self, scan: Scan, tick: Tick) -> None:
        earlier = read_result(self.checkpoint, lazy=True) if self.checkpoint.exists() else None
        with already_planned():
            if earlier is None:
                run = self.job.start(scan)
            else:
                job = self.job.with_chosen(earlier.parameters)
                run = job.start(scan, start=earlier.image, iterations=_iterations_left(earlier))
            began = saved = time.monotonic()
            try:
                for progress in run:
                    tick(progress.fraction)
                    if time.monotonic() - saved >= self.interval and progress.fraction < 1:
                        self._keep(_joined(earlier, run.result()))
                        saved = time.monotonic()
            except KeyboardInterrupt:
                if time.monotonic() - began >= min(self.interval, _WORTH_KEEPING_SECONDS):
                    with suppress(FewviewError):
                        self._keep(_joined(earlier, run.result()))
                raise
        result = _joined(earlier, run.result())
        del run
        if warnings := [*self.job.warnings, *result.report.get("warnings", ())]:
            result = replace(result, report={**result.report, "warnings": warnings})
        write(self.output, result)

    def _keep(self, result: Result) -> None:
        """Save the image so far, once the method has made its choices and begun to iterate."""
        if result.history and result.parameters.get("iterations"):
            parameters = {n: value for n, value in result.parameters.items() if n != "priors"}
            write(self.checkpoint, replace(result, parameters=parameters, complete=False))


def _iterations_left(earlier: Result) -> int:
    total = earlier.parameters["iterations"]
    fewest = total // 2 if earlier.method in _WITH_DUAL_VARIABLES else 0
    return max(1, fewest, total - int(earlier.history[-1]["iteration"]))


def _joined(earlier: Result | None, later: Result) -> Result:
    """The record of a run that went on from a checkpoint, as that of one run."""
    if earlier is None:
        return later
    last = earlier.history[-1]
    history = [
        {**record, **{name: record[name] + last[name] for name in ("iteration", "seconds")}}
        for record in later.history
    ]
    return replace(
        later,
        parameters={**later.parameters, **earlier.parameters},
        history=(*earlier.history, *history),
        report={**later.report, **earlier.report, "resumed_at_iteration": last["iteration"]},
    )
