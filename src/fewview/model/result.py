"""A reconstructed image and the record of how it was made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fewview.model import checks
from fewview.model.checks import Array
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.model.provenance import Provenance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A reconstruction.

    Attributes:
        image: Attenuation per unit of length, (y, x) or (z, y, x), float32.
        grid: The image's voxels.
        geometry: The geometry of the scan that was reconstructed.
        method: The method's name.
        parameters: Every parameter, with those that the method chose filled in. All are JSON
            values, except ``priors``, which is a list of images on ``grid``.
        history: One record per iteration: ``iteration``, ``seconds``, the relative ``residual``
            where the solver knows it, and ``rmse`` where a truth was given.
        report: What the method found out, as JSON values: a one-line ``summary``,
            ``left_out_error`` and a list of ``warnings``, each where it applies.
        provenance: The provenance of the scan.
        complete: False if the run was stopped early.
    """

    image: Array
    grid: Grid
    geometry: Geometry
    method: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    history: Sequence[Mapping[str, float]] = ()
    report: Mapping[str, Any] = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance)
    complete: bool = True

    def __post_init__(self) -> None:
        checks.require_shape("The image", self.image.shape, "its grid", self.grid.shape)
        vars(self).update(provenance=Provenance.of(self.provenance))

    def __repr__(self) -> str:
        return f"<Result of shape {self.grid.shape} by {self.method}>"
