"""Running the primal-dual solver on a problem, from coarse grids to the fine one."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from fewview.compute.layout import aligned
from fewview.compute.memory import require_memory
from fewview.methods.framework.problem import Problem
from fewview.methods.tv.field import support
from fewview.methods.tv.levels import WEIGHT_RATIO, finer
from fewview.methods.tv.scaling import make_projector, photon_variance, scaled_ramp
from fewview.methods.tv.settings import TvParameters
from fewview.model.checks import Array
from fewview.penalties.diffusion_steps import DiffusionSteps
from fewview.penalties.dual_steps import DualSteps
from fewview.penalties.stencil import make_stencil
from fewview.projectors.backprojection import filtered_back_projection
from fewview.solvers.primal_dual import PrimalDual
from fewview.solvers.step import Operator, Step
from fewview.solvers.vectors import dot, relative

_MOST_COARSE_ITERATIONS = 150
_FIRST_STEP, _LAST_STEP = 0.1, 0.03
_SETTLING = 0.7


@dataclass
class Seed:
    """A coarser level's solution, for the next to start from."""

    image: Array
    dual: Array
    penalty_duals: list[Array]


class Fit:
    """The solver on one grid. Its settings may be changed between runs, all but ``directions``."""

    def __init__(self, problem: Problem, settings: TvParameters, seed: Seed | None = None) -> None:
        self.problem, shape = problem, problem.grid.shape
        stencil = make_stencil(problem.grid, settings.directions or 0)
        mask = support(problem) if settings.whole_object else np.ones(shape[-2:], np.float32)
        # The grid may have been widened, and the directions chosen, since the first estimate.
        volumes = 4 + (2 if settings.directions == 26 else len(stencil.scales))
        require_memory(4 * volumes * int(np.prod(shape)), f"TV on {shape} voxels")
        self.penalty: DiffusionSteps | DualSteps
        if settings.directions == 26:
            self.penalty = DiffusionSteps(stencil, settings.shape(), mask)
        else:
            self.penalty = DualSteps(stencil, settings.shape(), mask)
        response = scaled_ramp(problem.geometry, problem.grid, settings.projector)
        projector: Operator
        if settings.projector == "fourier":
            projector = make_projector(problem.geometry, problem.grid, settings.projector)
        else:
            projector = problem.projector
        if seed is not None:
            image = aligned(finer(seed.image, shape))
        else:
            image = aligned(rough_image(problem)) if problem.start is None else problem.start
        self.solver = PrimalDual(projector, problem.data, response, self.penalty, image)
        if seed is not None:
            self.solver.dual[...] = finer(seed.dual, problem.data.shape)
            for own, coarse in zip(self.penalty.duals, seed.penalty_duals, strict=True):
                own[...] = finer(coarse, own.shape)
        self._photon_share = 0.0

    @property
    def image(self) -> Array:
        return self.solver.image

    def run(self, settings: TvParameters, iterations: int, skip: int = 0) -> Iterator[float]:
        """Do the iterations after the first ``skip``, yielding each relative residual."""
        self.penalty.shape = settings.shape()
        if (share := settings.photon_share or 0.0) != self._photon_share:
            self._photon_share = share
            self.solver.weigh(photon_variance(self.problem, share))
        for done in range(skip, iterations):
            step = _step(done, iterations, reweighted=bool(settings.edge))
            relax = 1 + (self.penalty.most_relaxation - 1) * done / (done + 3)
            yield self.solver.iterate(settings.weight or 0.0, step, relax)

    def state(self) -> dict[str, Array]:
        """The arrays that the next iteration depends on."""
        duals = {f"direction_{n}": dual for n, dual in enumerate(self.penalty.duals)}
        return {
            "image": self.image,
            "anchor": self.solver.anchor,
            "dual": self.solver.dual,
            **duals,
        }

    def seed(self) -> Seed:
        """For the next finer level, where the penalty pulls half as hard on each voxel."""
        return Seed(self.image, self.solver.dual * np.float32(0.5), list(self.penalty.duals))


def warmed_up(levels: list[Problem], settings: TvParameters) -> Generator[Step, None, Fit]:
    """A fit to the first of ``levels_of``. The others are solved first, and taken off the list."""
    problem = levels[0]
    # A change spreads by about a voxel per iteration, so a narrow grid needs fewer.
    across = max(problem.grid.shape[-2:]) // 3
    iterations, seed = min(2 * (settings.iterations or 1), across, _MOST_COARSE_ITERATIONS), None
    while len(levels) > 1:
        below = settings.but(weight=WEIGHT_RATIO ** (len(levels) - 1) * (settings.weight or 0.0))
        fit = Fit(levels.pop(), below, seed)
        for _ in fit.run(below, iterations):
            yield Step(None, 0.0, stage="Starting on a coarser grid")
        seed = fit.seed()
        del fit
    return Fit(problem, settings, seed)


def softened(image: Array, width: float) -> Array:
    return gaussian_filter(image, width, mode="nearest")


def _step(done: int, iterations: int, *, reweighted: bool) -> float:
    """Long steps move the image, and short ones let the duals catch up.

    With reweighting the image keeps trembling in proportion to the step, so the run ends on ever
    shorter ones: the shorter, the longer the run.
    """
    progress = done / iterations
    step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
    if reweighted and progress > _SETTLING:
        step *= min(1, 25 / iterations) ** (1.5 * (progress - _SETTLING) / (1 - _SETTLING))
    return step


def rough_image(problem: Problem) -> Array:
    """FBP of the frequencies that the views cover, scaled to fit the data."""
    cutoff = min(1.0, 3 * problem.geometry.views / problem.geometry.columns)
    image = filtered_back_projection(problem.data, problem.geometry, problem.grid, "hann", cutoff)
    np.maximum(image, 0, out=image)
    projected = problem.projector.forward(image)
    image *= np.float32(max(0, relative(dot(projected, problem.data), dot(projected, projected))))
    return image
