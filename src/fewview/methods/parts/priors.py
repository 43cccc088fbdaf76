"""Prior images: taking them in, putting them on the grid, and judging how well they fit."""

from collections.abc import Generator
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from fewview.compute.memory import require_memory
from fewview.compute.resample import resample
from fewview.methods.framework import Problem, Step, setting
from fewview.methods.parts.splitting import SplitParameters
from fewview.model.checks import Array, finite_array
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid
from fewview.model.result import Result
from fewview.solvers.vectors import dot, norm

Prior = Array | tuple[Array, Grid]

# A prior whose projections are this many times brighter or darker than the scan is suspect.
_OTHER_UNITS = 1.5


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[1], Grid)


def _as_prior(value: Any) -> Prior:
    if isinstance(value, Result):
        value = value.image, value.grid
    image = finite_array("An image in priors", value[0] if _is_pair(value) else value)
    if image.ndim not in (2, 3) or (_is_pair(value) and image.shape != value[1].shape):
        raise FewviewError(
            "priors must be a list of images, Results or (image, Grid) pairs of one shape, "
            f"but it holds an array of shape {image.shape}."
        )
    return (image, value[1]) if _is_pair(value) else image


def _as_priors(value: Any) -> list[Prior]:
    if value is None:
        return []
    several = isinstance(value, list | tuple) and not _is_pair(value)
    return [_as_prior(each) for each in (value if several else [value])]


class PriorParameters(SplitParameters):
    priors: Annotated[list[Any], BeforeValidator(_as_priors)] = setting(
        [], "Earlier images of the same object, in the units of the result."
    )
    register_priors: bool = setting(True, "Shift and turn each prior to fit the scan first.")
    sensitivity: float = setting(
        1.0,
        "h, over the nearest prior's distance; lower values favour that prior more.",
        ge=1e-3,
        advanced=True,
    )


def prepared_priors(
    problem: Problem, parameters: PriorParameters
) -> Generator[Step, None, list[Array]]:
    """The priors on the problem's grid and in its units; it records them in the user's units."""
    from fewview.methods.parts.registration import find_motion  # scipy.ndimage is slow to import

    require_memory(8 * len(parameters.priors) * int(np.prod(problem.grid.shape)), "The priors")
    priors = problem.chosen["priors"] = [_on_grid(problem, prior) for prior in parameters.priors]
    motions: list[dict[str, float]] = []
    for number, prior in enumerate(priors if parameters.register_priors else []):
        stage = f"Registering prior {number + 1}"
        motion = yield from find_motion(problem, problem.normalised(prior), stage)
        motions.append({"shift": 0.0, "turn_deg": 0.0})
        if motion is not None:
            priors[number] = motion.apply(prior, problem.grid, order=3)
            shift = float(np.linalg.norm(motion.shift)) * _voxel(problem)
            motions[-1].update(shift=shift, turn_deg=motion.angle_deg)
    problem.chosen["register_priors"] = False
    if motions:
        problem.report["prior_motions"] = motions
    normalised = [problem.normalised(prior) for prior in priors]
    for number, prior in enumerate(normalised):
        _check_brightness(problem, prior, number)
    return normalised


def prior_shares(distances: np.ndarray, sensitivity: float) -> np.ndarray:
    """``exp(-distance² / h²)`` scaled to a sum of 1, with h in units of the least distance."""
    squares = np.square(distances / max(distances.min(), 1e-12))
    weights = np.exp(-(squares - squares.min()) / sensitivity**2)
    return weights / weights.sum()


def blend(priors: list[Array], shares: np.ndarray) -> Array:
    total = np.zeros_like(priors[0])
    for prior, share in zip(priors, shares, strict=True):
        if share > 1e-9:
            total += np.float32(share) * prior
    return total


def _voxel(problem: Problem) -> float:
    return problem.data_unit / problem.image_unit


def _on_grid(problem: Problem, prior: Prior) -> Array:
    target = problem.grid
    image, grid = prior if isinstance(prior, tuple) else (prior, None)
    if image.ndim != target.ndim:
        raise FewviewError(
            f"priors holds an image of shape {image.shape}, but the grid's is {target.shape}; "
            "give images for a slice and volumes for a volume."
        )
    if grid is None:
        spacing, offset = np.multiply(target.spacing, target.shape) / image.shape, target.offset
    else:
        spacing = np.divide(grid.spacing, _voxel(problem))
        offset = tuple(np.divide(grid.offset, _voxel(problem)))
    return resample(image, Grid(image.shape, spacing.tolist(), offset=offset), target).copy()


def _check_brightness(problem: Problem, prior: Array, number: int) -> None:
    seen, measured = problem.projector.forward(prior), norm(problem.data)
    alike = measured / _OTHER_UNITS <= norm(seen) <= measured * _OTHER_UNITS
    if measured and not (alike and dot(seen, problem.data) > 0):
        problem.warn(
            f"The projections of prior {number + 1} are far from the scan's in size; check that it "
            "is attenuation in the units of the result (not HU), and check its voxel size."
        )
