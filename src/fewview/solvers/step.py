"""What every solver yields, and the operator that it inverts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from fewview.model.checks import Array


class Operator(Protocol):
    """A linear map from images to data, with its exact transpose."""

    def forward(self, image: Array, *, out: Array | None = None) -> Array: ...

    def adjoint(self, data: Array, *, out: Array | None = None) -> Array: ...


@dataclass(frozen=True)
class Step:
    """A solver's state at one moment.

    Attributes:
        image: The solver's own buffer, valid until the next step; None if there is none to show.
        fraction: How much of the whole run is done, from 0 to 1.
        iteration: The number of the iteration that has just ended, from 1. None inside an
            iteration or during set-up; such steps are left out of the history.
        residual: |A image - data| / |data|, where the solver knows it at no cost.
        stage: A few words on what is going on, where that is not plain iteration.
        state: The arrays from which the solver could go on exactly, if it can; live buffers too.
    """

    image: Array | None
    fraction: float
    iteration: int | None = None
    residual: float | None = None
    stage: str = ""
    state: Mapping[str, Array] | None = None


Steps = Iterator[Step]
