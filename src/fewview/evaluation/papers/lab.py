"""What every experiment needs: its scans, a way to run methods, and the report to write to."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fewview.evaluation.metrics import compare
from fewview.evaluation.papers.report import Report
from fewview.evaluation.papers.setups import SETUPS, Setup
from fewview.methods.framework.running import Reconstruction, reconstruct
from fewview.model.checks import Array
from fewview.model.grid import Grid
from fewview.model.result import Result
from fewview.model.scan import Scan
from fewview.preparation.detector import bin_pixels

QUICK_PIXELS = 4
QUICK_ITERATIONS = 0.05


@dataclass
class Case:
    """A scan to reconstruct, and what the result should be."""

    truth: Array
    scan: Scan
    grid: Grid

    def score(self, result: Result) -> dict[str, float]:
        return compare(result.image, self.truth) | {"seconds": result.history[-1]["seconds"]}


@dataclass
class Lab:
    """``progress`` takes the share done of the experiment at hand, and a few words."""

    report: Report
    data: Any = None
    quick: bool = False
    progress: Callable[[float, str], None] = lambda share, stage: None
    _runs: int = field(default=1, init=False)
    _done: int = field(default=0, init=False)

    def expect(self, runs: int) -> None:
        """Begin an experiment of this many runs."""
        self._runs, self._done = runs, 0

    def tick(self, stage: str) -> None:
        """Count a run that does not go through ``run``."""
        self.progress(min(self._done / self._runs, 1), stage)
        self._done += 1

    def setup(self, name: str) -> Setup:
        return SETUPS[name].coarser(QUICK_PIXELS) if self.quick else SETUPS[name]

    def case(self, setup: Setup, seed: int = 0) -> Case:
        return Case(*setup.simulate(seed), setup.grid)

    def iterations(self, published: int) -> int:
        return math.ceil(published * QUICK_ITERATIONS) if self.quick else published

    def run(
        self, case: Case, method: str, iterations: int | None = None, **arguments: Any
    ) -> Result:
        if iterations is not None:
            arguments["iterations"] = self.iterations(iterations)
        run = Reconstruction(case.scan, method, grid=case.grid, truth=case.truth, **arguments)
        for state in run:
            self.progress(min((self._done + state.fraction) / self._runs, 1), method)
        self._done += 1
        return run.result()

    def measured(self, columns: int = 256) -> Case:
        """The user's scan binned to about ``columns``, with its FBP from all views as the truth."""
        columns //= QUICK_PIXELS if self.quick else 1
        scan = bin_pixels(self.data, max(1, round(self.data.geometry.columns / columns)))
        reference = reconstruct(scan, "fbp")
        return Case(reference.image, scan, reference.grid)


def errors(result: Result) -> np.ndarray:
    """The RMSE after each iteration."""
    return np.array([record["rmse"] for record in result.history])


def window(image: Array) -> tuple[float, float]:
    """A display range that a few hot pixels do not stretch."""
    return 0.0, float(np.percentile(image, 99.9))
