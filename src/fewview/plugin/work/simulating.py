"""Scanning a phantom or a layer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fewview.compute.memory import require_memory
from fewview.evaluation.papers.setups import Setup
from fewview.model import checks
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.plugin.layers.building import LayerData, image_data, sample_of, scan_data, with_object
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.monitor import Monitor
from fewview.projectors.fit import check_fit
from fewview.simulation.covering import covering_geometry
from fewview.simulation.ellipses import EllipsePhantom
from fewview.simulation.hounsfield import from_hounsfield
from fewview.simulation.phantoms import PHANTOMS, ellipses
from fewview.simulation.scans import simulate


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """A simulated scan as the dock asks for it.

    Attributes:
        subject: A phantom's name, or a layer.
        grid: The subject's voxels, where they lie in the viewer.
        water: The attenuation of water, if the layer's values are HU.
        detector: The arguments of the geometry that the user gave; the rest are made to fit.
        exact: Integrate a phantom's ellipses, rather than project its voxels.
        paper: A paper's set-up, whose way of drawing the phantom is followed.
    """

    subject: str | Snapshot
    grid: Grid
    water: float | None = None
    beam: str
    views: int
    arc: float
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
        corners = not isinstance(self.subject, str)
        return covering_geometry(
            self.centred, self.beam, self.views, self.arc, corners=corners, **self.detector
        )

    def check(self) -> None:
        check_fit(self.geometry, self.centred)
        if self.photons is not None:
            checks.positive_number("Photons", self.photons)
        values = 4 * math.prod(self.grid.shape) + 3 * math.prod(self.geometry.shape)
        require_memory(4 * values, "The simulation")


def phantom_grid(name: str, shape: tuple[Any, ...], voxel_size: Any) -> Grid:
    """By default the phantom has its natural size."""
    width = checks.positive_count("Voxels", shape[-1])
    return Grid(shape, PHANTOMS[name].width / width if voxel_size is None else voxel_size)


def is_opaque(layer: Snapshot, photons: float) -> bool:
    """Whether values such as grey levels, taken for attenuation, would stop all the photons."""
    values = sample_of(layer.data)
    if layer.water is not None or not values.size:
        return False
    width = max(abs(n * step) for n, step in zip(layer.data.shape, layer.scale, strict=True))
    # The longest line integral of most objects is two to three times the mean one.
    return bool(3 * values.clip(0).mean() * width > math.log(photons))


def run_simulation(wanted: Simulation, monitor: Monitor) -> list[LayerData]:
    """The layers to add: a phantom's ground truth, and the scan."""
    grid, subject, layers = wanted.centred, wanted.subject, []
    scanned: Any
    if isinstance(subject, str):
        monitor.report(None, "drawing the phantom")
        phantom, oversample = _phantom(wanted, subject)
        image = phantom.render(grid, oversample)
        layers.append(image_data(image, grid, f"{subject} truth", "truth"))
        name, scanned = subject, phantom if wanted.exact else image
    else:
        name, scanned = subject.name.removesuffix(" truth"), subject.lazy_values()
        if wanted.water is not None:
            scanned = from_hounsfield(scanned, wanted.water)
    monitor.report(None, "projecting")
    scan = simulate(
        scanned,
        wanted.geometry,
        grid,
        photons=wanted.photons,
        noise=wanted.noise,
        seed=wanted.seed,
        hounsfield=False,
    )
    scan = scan.replace(provenance=scan.provenance.updated(source=name))
    return [*layers, scan_data(with_object(scan, wanted.grid, wanted.water), f"{name} scan")]


def _phantom(wanted: Simulation, name: str) -> tuple[EllipsePhantom, int]:
    """The phantom, and how many points along each axis of a voxel its truth averages."""
    grid, paper = wanted.centred, wanted.paper
    if paper is None:
        points = 4 if grid.ndim == 2 else 2
        return ellipses(name, grid, physical=True), points if wanted.exact else 1
    physical = paper.physical or wanted.photons is not None
    return ellipses(name, grid, physical=physical, **paper.options), paper.oversample
