"""What every experiment needs: its scans, a way to run methods, and the report to write to."""

import math
from collections.abc import Callable, Mapping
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
from fewview.preparation.views import choose_views

QUICK_PIXELS = 4
QUICK_ITERATIONS = 0.05


@dataclass
class Case:
    """A scan to reconstruct, and what the result should be."""

    truth: Array
    scan: Scan
    grid: Grid

    def with_views(self, views: int) -> "Case":
        return Case(self.truth, choose_views(self.scan, views), self.grid)

    def score(self, result: Result, *names: str) -> dict[str, float]:
        """A result's metrics and its ``seconds``, or only those that are named."""
        scores = compare(result.image, self.truth) | {"seconds": result.history[-1]["seconds"]}
        return {name: scores[name] for name in names or scores}

    def images(self, results: Mapping[str, Result], truth: str = "Truth") -> dict[str, Array]:
        return {truth: self.truth} | {name: result.image for name, result in results.items()}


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

    def measured(self) -> Case:
        """The user's scan binned to about 256 columns, with its FBP from all views as the truth."""
        columns = 256 // QUICK_PIXELS if self.quick else 256
        scan = bin_pixels(self.data, max(1, round(self.data.geometry.columns / columns)))
        reference = reconstruct(scan, "fbp")
        return Case(reference.image, scan, reference.grid)


def errors(results: Mapping[str, Result]) -> dict[str, np.ndarray]:
    """Each result's RMSE after each iteration."""
    return {name: np.array([r["rmse"] for r in each.history]) for name, each in results.items()}


def window(image: Array) -> tuple[float, float]:
    """A display range that a few hot pixels do not stretch."""
    return 0.0, float(np.percentile(image, 99.9))
