"""Scanning a phantom or a layer."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fewview.compute.memory import require_memory
from fewview.model import checks
from fewview.model.errors import FewviewError
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.plugin.layers.building import LayerData, image_data, scan_data, with_object
from fewview.plugin.layers.snapshot import Snapshot
from fewview.plugin.work.monitor import Monitor
from fewview.projectors.fit import check_fit
from fewview.simulation.hounsfield import from_hounsfield
from fewview.simulation.phantoms import PHANTOMS, ellipses
from fewview.simulation.scans import simulate

# The default distances, in widths of the object.
_TO_AXIS, _TO_DETECTOR = 3.0, 4.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """A simulated scan as the dock asks for it.

    Attributes:
        subject: A phantom's name, or a layer.
        grid: The subject's voxels, where they lie in the viewer.
        water: The attenuation of water, if the layer's values are HU.
        detector: The arguments of the geometry that the user gave; the rest are made to fit.
        exact: Integrate a phantom's ellipses, rather than project its voxels.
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

    @cached_property
    def centred(self) -> Grid:
        return Grid(self.grid.shape, self.grid.spacing, unit=self.grid.unit)

    @cached_property
    def geometry(self) -> Geometry:
        """The beam, with a detector that sees the whole subject unless the user sized it."""
        grid, given = self.grid, {n: v for n, v in self.detector.items() if v is not None}
        if self.beam == "cone" and grid.ndim == 2:
            raise FewviewError("A cone beam needs a volume; choose one, or a fan beam.")
        views = checks.positive_count("Views", self.views)
        extent = np.multiply(grid.shape, grid.spacing)
        # A phantom lies within the circle in its field, but a layer may fill the corners.
        reach = (
            max(extent[-2:]) if isinstance(self.subject, str) else math.hypot(*extent[-2:])
        ) / 2
        values: dict[str, Any] = {"beam": self.beam, "unit": grid.unit}
        zoom = nearest = widest = 1.0
        if self.beam != "parallel":
            near = given.get("source_to_axis", _TO_AXIS * max(extent[-2:]))
            near = checks.positive_number("source_to_axis", near)
            far = given.get("source_to_detector", near * _TO_DETECTOR / _TO_AXIS)
            far = checks.positive_number("source_to_detector", far)
            values |= {"source_to_axis": near, "source_to_detector": far}
            # check_fit refuses a source within the reach.
            reach = min(reach, 0.9 * near)
            zoom, nearest, widest = (
                far / near,
                far / (near - reach),
                far / math.sqrt(near**2 - reach**2),
            )
        pitch = given.get("pitch") and checks.positive_number("pitch", given["pitch"])
        across = pitch or min(grid.spacing[-2:]) * zoom
        values |= {"pitch": across, "columns": math.ceil(2 * reach * widest / across - 1e-6)}
        if grid.ndim == 3:
            cone = self.beam == "cone"
            down = pitch if pitch and cone else grid.spacing[0] * zoom
            rows = (
                given.get("rows", math.ceil(extent[0] * nearest / down)) if cone else grid.shape[0]
            )
            values |= {"pitch": (down, across), "rows": rows}
        values["columns"] = given.get("columns", values["columns"])
        angles = np.arange(views) * checks.finite_number("Arc", self.arc) / views
        return Geometry.from_dict(values | {"angles_deg": angles})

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


def run_simulation(wanted: Simulation, monitor: Monitor) -> list[LayerData]:
    """The layers to add: a phantom's ground truth, and the scan."""
    grid, subject, layers = wanted.centred, wanted.subject, []
    scanned: Any
    if isinstance(subject, str):
        monitor.report(None, "drawing the phantom")
        phantom = ellipses(subject, grid, physical=True)
        image = phantom.render(grid, (4 if grid.ndim == 2 else 2) if wanted.exact else 1)
        layers.append(image_data(image, grid, f"{subject} truth", "truth"))
        name, scanned = subject, phantom if wanted.exact else image
    else:
        name, scanned = subject.name.removesuffix(" truth"), subject.lazy_values()
        if wanted.water is not None:
            scanned = from_hounsfield(scanned, wanted.water)
    monitor.report(None, "projecting")
    # They are in the provenance too, from where the dock shows them.
    warnings.filterwarnings("ignore", category=UserWarning, module=__name__)
    scan = simulate(
        scanned,
        wanted.geometry,
        grid,
        photons=wanted.photons,
        noise=wanted.noise,
        seed=wanted.seed,
        hounsfield=False,
    )
    scan = scan.replace(provenance={"source": name, **scan.provenance})
    return [*layers, scan_data(with_object(scan, wanted.grid, wanted.water), f"{name} scan")]
