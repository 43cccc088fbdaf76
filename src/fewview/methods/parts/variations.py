"""Making the penalty that a method's parameters describe, for the image at hand."""

from collections.abc import Callable
from functools import partial

from fewview.methods.framework import Problem, setting
from fewview.methods.parts.alternating import EdgeParameters
from fewview.model.checks import Array
from fewview.penalties.differences import Differences
from fewview.penalties.stencil import Directions, make_stencil
from fewview.penalties.variation import Variation, edge_size, edge_weights
from fewview.solvers.minimisers import peak

_LEAST_EPSILON = 1e-5


class StencilParameters(EdgeParameters):
    directions: Directions | None = setting(
        None, "Neighbours compared with each voxel: 2, 4 or 8 in 2D; 3, 6 or 26 in 3D."
    )
    by_distance: bool = setting(True, "Weigh neighbours by their distance.", advanced=True)


def scale_of(image: Array) -> float:
    """What thresholds are relative to: the peak, unless the image is all but empty."""
    return max(peak(image), 1e-6)


def variation(parameters: EdgeParameters, differences: Differences, image: Array) -> Variation:
    """The total variation of ``differences``, with its edge weights frozen at ``image``."""
    unit, stencil = scale_of(image), differences.stencil
    penalty = Variation(differences, (parameters.epsilon or _LEAST_EPSILON) * unit, unit=unit)
    if parameters.edge_preserving != "off":
        sizes = Differences(stencil).sizes(image)
        edge = edge_size(sizes, parameters.edge_percentile, parameters.least_edge * unit)
        if parameters.edge_preserving == "eptv":
            penalty.weights = edge_weights(sizes, edge)
        else:
            penalty.differences = Differences(stencil, image.copy(), edge)
    return penalty


def total_variation(
    problem: Problem, parameters: StencilParameters, default_directions: int = 0
) -> Callable[[Array], Variation]:
    """``variation`` in the directions asked for, or the default or fewest; it records them."""
    directions = parameters.directions or default_directions or problem.grid.ndim
    problem.chosen["directions"] = directions
    stencil = make_stencil(problem.grid, directions, parameters.by_distance)
    return partial(variation, parameters, Differences(stencil))
