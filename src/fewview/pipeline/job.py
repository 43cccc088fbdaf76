"""What is to be reconstructed and how, as a value that any worker can be sent."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fewview.io.settings import Settings
from fewview.methods.framework.registry import find_method
from fewview.methods.framework.running import PartialReconstruction
from fewview.methods.tv.field import padded
from fewview.methods.tv.levels import has_coarser_level
from fewview.methods.tv.settings import TvParameters
from fewview.model.checks import Array
from fewview.model.errors import FewviewError
from fewview.model.geometry import ConeBeam, Geometry
from fewview.model.grid import Grid
from fewview.model.scan import Scan
from fewview.penalties.stencil import DIRECTIONS
from fewview.pipeline.image_file import ImageFile
from fewview.projectors.fit import check_fit


@dataclass(frozen=True)
class Job:
    """A reconstruction without its data.

    Attributes:
        parameters: The method's own, with any preset filled in.
        level: The attenuation to which the parameters are relative, if it is fixed.
        sliced: Whether each slice of a stack is reconstructed as a 2D image.
        warnings: What had to be changed in the settings for this scan.
        margins: The voxels to solve before and after each axis of a volume; see ``survey``.
        enclosed: Whether every view sees the whole object, once the scan has been surveyed.
    """

    geometry: Geometry
    grid: Grid
    method: str
    parameters: Mapping[str, Any]
    level: float | None = None
    priors: tuple[ImageFile, ...] = ()
    sliced: bool = False
    warnings: tuple[str, ...] = ()
    margins: Sequence[Sequence[int]] = ()
    enclosed: bool | None = None

    @staticmethod
    def of(settings: Settings, scan: Scan) -> "Job":
        """Fit settings, which may come from a single slice, to a prepared scan."""
        method = find_method(settings.method)
        geometry, grid = scan.geometry, settings.grid_for(scan)
        check_fit(geometry, grid)
        parameters, level = method_parameters(settings), settings.parameters.get("level")
        flat = parameters.get("directions") in DIRECTIONS[2]
        refusal, sliced, warnings = method.refusal(geometry), False, []
        if isinstance(geometry, ConeBeam) and flat:
            directions = DIRECTIONS[3][DIRECTIONS[2].index(parameters["directions"])]
            warnings.append(
                f"A cone beam has no separate slices, so {parameters['directions']} directions "
                f"became {directions}."
            )
            parameters["directions"] = directions
        elif not isinstance(geometry, ConeBeam) and grid.ndim == 3 and (flat or refusal):
            refusal, sliced = method.refusal(geometry.replace(rows=None)), True
        if refusal:
            raise FewviewError(refusal)
        priors = tuple(ImageFile.open(path, grid) for path in settings.priors)
        return Job(geometry, grid, method.name, parameters, level, priors, sliced, tuple(warnings))

    @property
    def is_direct(self) -> bool:
        """Whether each voxel comes straight from the rays through it."""
        return find_method(self.method).group == "Direct"

    @property
    def has_open_parameters(self) -> bool:
        """Whether the method may work anything out from the data that it is given."""
        fields = find_method(self.method).parameters.model_fields
        return any(self.parameters.get(name, fields[name].default) is None for name in fields)

    @property
    def widens(self) -> bool:
        """Whether the method would widen a volume to hold the whole object."""
        asked = self.parameters.get("whole_object")
        wanted = self.method == "auto" if asked is None else asked
        return wanted and self.grid.ndim == 3 and not self.sliced

    @property
    def starts_coarse(self) -> bool:
        """Whether the method begins on coarser grids."""
        is_tv = find_method(self.method).parameters is TvParameters
        return is_tv and has_coarser_level(self.widened().grid)

    def widened(self) -> "Job":
        """This job with its margins made part of its grid."""
        grid = padded(self.grid, self.margins) if self.margins else self.grid
        return replace(self, grid=grid, margins=())

    def memory(self) -> int:
        """Peak bytes: the method's own, with the scan as it was read, the result and the priors."""
        geometry, grid = self.geometry, self.widened().grid
        values = math.prod(geometry.shape) + (1 + 2 * len(self.priors)) * math.prod(grid.shape)
        if self.sliced:
            geometry, grid = geometry.replace(rows=None), _plane(grid)
        return find_method(self.method).memory(geometry, grid) + 4 * values

    def start(
        self, scan: Scan, resumed: tuple[int, dict[str, Array]] | None = None, **changes: Any
    ) -> PartialReconstruction:
        """The run on this job's scan; for a sliced job, on a job of one slice."""
        grid, priors = self.grid, [prior.on(self.grid) for prior in self.priors]
        if self.sliced:
            scan = scan.replace(data=scan.data[:, 0], geometry=scan.geometry.replace(rows=None))
            grid, priors = _plane(grid), [prior[0] for prior in priors]
        arguments = {**self.parameters, "grid": grid, "level": self.level, **changes}
        if priors:
            arguments["priors"] = priors
        return PartialReconstruction(
            scan, self.method, arguments, enclosed=self.enclosed, resumed=resumed
        )

    def with_chosen(self, parameters: Mapping[str, Any]) -> "Job":
        """This job with the parameters of a result, so that nothing is left to choose."""
        own = {name: value for name, value in parameters.items() if name not in ("level", "priors")}
        return replace(self, parameters=own, level=parameters.get("level", self.level))


def method_parameters(settings: Settings) -> dict[str, Any]:
    """The settings' own parameters over their preset, checked before any data are read."""
    method, given = find_method(settings.method), dict(settings.parameters)
    given.pop("level", None)
    if "priors" in given:
        raise FewviewError("Give priors as file names beside the parameters, not among them.")
    preset = given.pop("preset", None)
    given = method.with_preset(preset, given)
    stand_ins = [np.zeros((1, 1), np.float32) for _ in settings.priors]
    parsed = method.parameters.parse(
        given | ({"priors": stand_ins} if stand_ins else {}), method.name
    )
    return {name: getattr(parsed, name) for name in given}


def _plane(grid: Grid) -> Grid:
    return Grid(grid.shape[1:], grid.spacing[1:], offset=grid.offset[1:], unit=grid.unit)
