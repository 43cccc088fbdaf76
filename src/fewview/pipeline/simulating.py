"""Scanning a phantom or an image."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fewview.compute.memory import require_memory
from fewview.evaluation.papers.setups import Setup
from fewview.model import checks
from fewview.model.checks import Array
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.model.provenance import ScannedObject
from fewview.model.scan import Scan
from fewview.projectors.fit import check_fit
from fewview.simulation.covering import covering_geometry
from fewview.simulation.ellipses import EllipsePhantom
from fewview.simulation.hounsfield import from_hounsfield
from fewview.simulation.phantoms import PHANTOMS, ellipses
from fewview.simulation.scans import simulate


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """A simulated scan as the dock or the command line asks for it.

    Attributes:
        name: A phantom's name, or what to call ``image``.
        image: Gives the values to scan, if they are not a phantom's.
        grid: The object's voxels, where they lie in the viewer.
        water: The attenuation of water, if those values are HU.
        arc: In degrees; by default half a turn of parallel rays, and else a whole one.
        detector: The arguments of the geometry that the user gave; the rest are made to fit.
        exact: Integrate a phantom's ellipses, rather than project its voxels.
        paper: A paper's set-up, whose way of drawing the phantom is followed.
    """

    name: str
    image: Callable[[], Any] | None = None
    grid: Grid
    water: float | None = None
    beam: str
    views: int
    arc: float | None = None
    detector: Mapping[str, Any] = field(default_factory=dict)
    photons: float | None = None
    noise: float = 0.0
    seed: int = 0
    exact: bool = True
    paper: Setup | None = None

    @cached_property
    def centred(self) -> Grid:
        return Grid(self.grid.shape, self.grid.spacing, unit=self.grid.unit)

    @cached_property
    def geometry(self) -> Geometry:
        arc = (180.0 if self.beam == "parallel" else 360.0) if self.arc is None else self.arc
        return covering_geometry(
            self.centred, self.beam, self.views, arc, corners=bool(self.image), **self.detector
        )

    def check(self) -> None:
        check_fit(self.geometry, self.centred)
        if self.photons is not None:
            checks.positive_number("Photons", self.photons)
        values = 4 * math.prod(self.grid.shape) + 3 * math.prod(self.geometry.shape)
        require_memory(4 * values, "The simulation")

    @cached_property
    def truth(self) -> Array:
        """The attenuation that is scanned."""
        if self.image is not None:
            return self.image() if self.water is None else from_hounsfield(self.image(), self.water)
        points = (4 if self.grid.ndim == 2 else 2) if self.exact else 1
        return self._phantom().render(self.centred, self.paper.oversample if self.paper else points)

    def scan(self) -> Scan:
        self.check()
        scanned = self._phantom() if self.exact and self.image is None else self.truth
        noise: dict[str, Any] = {"photons": self.photons, "noise": self.noise, "seed": self.seed}
        scan = simulate(scanned, self.geometry, self.centred, hounsfield=False, **noise)
        known = ScannedObject.at(self.grid, self.water)
        return scan.replace(provenance=scan.provenance.updated(source=self.name, object=known))

    def _phantom(self) -> EllipsePhantom:
        physical = self.paper is None or self.paper.physical or self.photons is not None
        options = self.paper.options if self.paper else {}
        return ellipses(self.name, self.centred, physical=physical, **options)


def phantom_grid(name: str, shape: tuple[Any, ...], voxel_size: Any) -> Grid:
    """By default the phantom has its natural size."""
    width = checks.positive_count("Voxels", shape[-1])
    return Grid(shape, PHANTOMS[name].width / width if voxel_size is None else voxel_size)
