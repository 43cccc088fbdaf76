"""What the ART, SART and SIRT families share: their parameters, minimisers and stopping rule."""

import copy
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from fewview.methods.framework import Parameters, Problem, Steps, setting
from fewview.methods.parts.data_steps import Order, art_relaxation
from fewview.methods.parts.noise import expected_misfit
from fewview.solvers.alternation import Alternation, Block
from fewview.solvers.minimisers import Descent, Minimiser, Nesta, StepRule
from fewview.solvers.vectors import norm, relative


def _named_switch(value: Any) -> Any:
    return ("eptv" if value else "off") if isinstance(value, bool) else value


#: Lets ``edge_preserving`` be given as True or False too.
SWITCH = BeforeValidator(_named_switch)


def changed(base: type[Parameters], name: str, default: Any) -> Any:
    """A parameter of ``base`` with another default."""
    field = copy.copy(base.model_fields[name])
    field.default = default
    return field


class PassParameters(Parameters):
    iterations: int = setting(100, "Passes over all the views.", ge=1)
    fista: bool = setting(False, "Extrapolate between passes, to need fewer of them.")
    relaxation: float | None = setting(
        None, "Size of each correction; by default from the views.", gt=0, lt=2, advanced=True
    )
    nonnegative: bool = setting(True, "Keep the image at or above zero.", advanced=True)
    tolerance: float = setting(
        0.0,
        "Stop at this relative error, if a truth is given, or else at this relative change.",
        ge=0,
        lt=1,
        advanced=True,
    )


class OrderedParameters(Parameters):
    order: Order = setting(
        "spread", "Visit the views far apart in angle, or as they are given.", advanced=True
    )


class EdgeParameters(Parameters):
    edge_preserving: Annotated[Literal["off", "eptv", "awtv"], SWITCH] = setting(
        "off", "Spare edges, by a weight on each voxel (eptv) or on each difference (awtv)."
    )
    edge_percentile: float = setting(
        95.0, "Gradients above this percentile count as edges.", gt=0, le=100, advanced=True
    )
    least_edge: float = setting(
        0.3, "Smallest gradient that counts as an edge, over the peak.", gt=0, advanced=True
    )
    epsilon: float | None = setting(
        None,
        "Rounds off the penalty's corner, over the peak; by default to suit the step.",
        ge=1e-9,
        le=1,
        advanced=True,
    )


class DescentParameters(EdgeParameters, PassParameters):
    weight: float = setting(0.12, "Size of the smoothing steps, relative to the data step.", ge=0)
    minimizer: Literal["gd", "nesta"] = setting("gd", "Gradient descent, or Nesterov's method.")
    descent_steps: int | None = setting(
        None, "Smoothing steps after each data step.", ge=1, advanced=True
    )
    step_rule: StepRule = setting(
        "change",
        "What gd's steps follow: the data step (squared: over the squared gradient) or the peak.",
        advanced=True,
    )
    residual: float | None = setting(
        None,
        "Smoothing eases off above this relative misfit; by default from the noise.",
        ge=0,
        advanced=True,
    )
    decay: float = setting(
        1.0, "Factor on the weight after each step of gd.", gt=0, le=1, advanced=True
    )
    smoothing: float | None = setting(
        None, "A fixed μ for nesta, over the peak; it replaces the weight.", gt=0, advanced=True
    )


def minimiser(
    problem: Problem, parameters: DescentParameters, *, gd_steps: int = 20, nesta_steps: int = 40
) -> Minimiser:
    """The minimiser that the parameters ask for; it records the number of steps."""
    steps = parameters.descent_steps or (gd_steps if parameters.minimizer == "gd" else nesta_steps)
    problem.chosen["descent_steps"] = steps
    if parameters.minimizer == "nesta":
        return Nesta(parameters.weight, steps, parameters.smoothing)
    steady = parameters.epsilon is None
    return Descent(parameters.weight, steps, parameters.step_rule, parameters.decay, steady)


def allowed_residual(problem: Problem, given: float | None) -> float:
    """The relative misfit that was given, or else the one to expect; it records it."""
    if given is None:
        data = problem.data
        given = relative(expected_misfit(data, problem.weights) * math.sqrt(data.size), norm(data))
    problem.chosen["residual"] = given
    return given


def alternate(
    problem: Problem,
    parameters: PassParameters,
    blocks: Sequence[Block],
    smoother: Minimiser | None = None,
    relaxation_decay: float = 1.0,
) -> Steps:
    """Run the blocks from the problem's first image, until the iterations or the tolerance say.

    ``smoother`` lowers their penalties; by default it is the parameters' ``minimiser``.
    """
    relaxation = parameters.relaxation or art_relaxation(problem.geometry)
    problem.chosen["relaxation"] = relaxation
    image, allowed = problem.first_image(), math.inf
    if isinstance(parameters, DescentParameters):
        allowed = allowed_residual(problem, parameters.residual)
        smoother = smoother or minimiser(problem, parameters)
    settings = relaxation, relaxation_decay, parameters.nonnegative, parameters.fista, allowed
    solver = Alternation(image, blocks, smoother, problem.misfit, *settings)
    yield from solver.run(parameters.iterations, 0, parameters.tolerance, problem.truth)
    if solver.stopped_at:
        problem.chosen["iterations"] = solver.stopped_at
    if solver.stopped_at or problem.truth is not None:
        problem.chosen["tolerance"] = 0.0  # or a re-run without the truth could stop elsewhere
