"""Making the penalty that a method's parameters describe, for the image at hand."""

from collections.abc import Callable

from fewview.methods.framework.parameters import setting
from fewview.methods.framework.problem import Problem
from fewview.methods.parts.alternating import EdgeParameters
from fewview.model.checks import Array
from fewview.penalties.bell import AdaptiveDifferences
from fewview.penalties.stencil import Directions, Stencil, make_stencil
from fewview.penalties.total_variation import gradient_size
from fewview.penalties.variation import (
    Differences,
    NeighbourDifferences,
    Variation,
    edge_size,
    edge_weights,
)
from fewview.solvers.minimisers import peak

_LEAST_EPSILON = 1e-5


class StencilParameters(EdgeParameters):
    directions: Directions | None = setting(
        None, "Neighbours compared with each voxel: 2, 4 or 8 in 2D; 3, 6 or 26 in 3D."
    )
    by_distance: bool = setting(True, "Weigh neighbours by their distance.", advanced=True)


def chosen_stencil(problem: Problem, parameters: StencilParameters, default: int = 0) -> Stencil:
    """The stencil asked for, else ``default`` or the smallest; it records the directions."""
    directions = parameters.directions or default or problem.grid.ndim
    problem.chosen["directions"] = directions
    return make_stencil(problem.grid, directions, parameters.by_distance)


def scale_of(image: Array) -> float:
    """What thresholds are relative to: the peak, unless the image is all but empty."""
    return max(peak(image), 1e-6)


def variation(
    parameters: EdgeParameters,
    stencil: Stencil,
    image: Array,
    differences: Differences | None = None,
) -> Variation:
    """TV on the stencil, or on other ``differences``, with its edge weights frozen at ``image``."""
    unit = scale_of(image)
    differences = differences or NeighbourDifferences(stencil)
    penalty = Variation(differences, (parameters.epsilon or _LEAST_EPSILON) * unit, unit=unit)
    if parameters.edge_preserving != "off":
        sizes = gradient_size(stencil, image)
        edge = edge_size(sizes, parameters.edge_percentile, parameters.least_edge * unit)
        if parameters.edge_preserving == "eptv":
            penalty.weights = edge_weights(sizes, edge)
        else:
            penalty.differences = AdaptiveDifferences(stencil, image.copy(), edge)
    return penalty


def total_variation(
    problem: Problem, parameters: StencilParameters, default_directions: int = 0
) -> Callable[[Array], Variation]:
    stencil = chosen_stencil(problem, parameters, default_directions)
    return lambda image: variation(parameters, stencil, image)
