"""Whether another axis or direction of rotation would predict the left-out views better."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from fewview.methods.auto.left_out import LeftOut, is_limited_arc
from fewview.methods.framework import Problem, Step
from fewview.methods.tv.levels import coarser
from fewview.methods.tv.run import Fit
from fewview.methods.tv.scaling import noise_weight
from fewview.methods.tv.settings import TvParameters
from fewview.penalties.stencil import DIRECTIONS
from fewview.projectors.fit import fits

_CLEARLY_BETTER = 0.85
_LEAST_SHIFT = 1.0  # columns
_ITERATIONS = 30
_COARSE_WIDTH = 160


def geometry_warnings(sample: Problem, binning: float) -> Generator[Step, None, list[str]]:
    """``binning`` is how many of the scan's columns make one of the sample's."""
    geometry, found = sample.geometry, []
    shift = _axis_shift(sample)
    if abs(shift) * binning >= _LEAST_SHIFT and not is_limited_arc(geometry):
        moved = replace(sample, geometry=geometry.replace(axis_column=geometry.axis_column + shift))
        # A level that blurs more than the shift could not tell.
        if (yield from _is_better(moved, sample, most_binning=2 * abs(shift))):
            column = (moved.geometry.axis_column + 0.5) * binning - 0.5
            found.append(
                f"The views agree better with the rotation axis near column {column:.1f}; "
                "use Find axis (find_axis) and reconstruct again."
            )
            sample = moved
    # Reversed, a parallel beam gives the mirror image, which fits just as well.
    if geometry.is_divergent:
        turned = replace(sample, geometry=sample.geometry.replace(angles_deg=-geometry.angles_deg))
        if (yield from _is_better(turned, sample, most_binning=np.inf)):
            found.append(
                "The views agree better with the other direction of rotation; "
                "reverse the angles and reconstruct again."
            )
    return found


def _axis_shift(problem: Problem) -> float:
    """How far from the stated axis the shadow's centre of mass swings about."""
    geometry = problem.geometry
    profiles = problem.data.reshape(geometry.views, -1, geometry.columns).sum(axis=1, dtype=float)
    masses = profiles.sum(axis=1)
    if masses.min() <= 0:
        return 0.0
    centres = profiles @ (np.arange(geometry.columns) - geometry.axis_column) / masses
    angles = np.deg2rad(geometry.angles_deg)
    swing = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    return float(np.linalg.lstsq(swing, centres)[0][0])


def _is_better(other: Problem, stated: Problem, most_binning: float) -> Generator[Step, None, bool]:
    errors = []
    for problem in (other, stated):
        left_out = LeftOut(_coarsened(problem, most_binning))
        settings = TvParameters(weight=noise_weight(left_out.kept))
        fit = Fit(left_out.kept, settings.but(directions=DIRECTIONS[problem.grid.ndim][0]))
        for _ in fit.run(_ITERATIONS):
            yield Step(None, 0.0)
        errors.append(left_out.relative_error(fit.image) + fit.residual)
    return errors[0] < _CLEARLY_BETTER * errors[1]


def _coarsened(problem: Problem, most_binning: float) -> Problem:
    while most_binning >= 2 and max(problem.grid.shape[-2:]) > _COARSE_WIDTH:
        coarse = coarser(problem)
        if not fits(coarse.geometry, coarse.grid):
            break
        problem, most_binning = coarse, most_binning / 2
    return problem
