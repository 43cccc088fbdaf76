"""The scans on the scoreboard. No simulated one is made by the projector that inverts it."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from skimage.transform import downscale_local_mean, rescale

import fewview as fv

DATA = Path(os.environ.get("FEWVIEW_DATA", Path(__file__).parents[2] / "shared" / "data"))
VIEWS = (15, 30, 60)
DOSES = ((20, 6), (30, 5), (60, 4))  # views, and the power of ten of the photons


@dataclass
class Case:
    name: str
    scan: fv.Scan
    grid: fv.Grid
    reference: np.ndarray
    mask: np.ndarray | None = None
    segmentation: np.ndarray | None = None

    def psnr(self, image: np.ndarray) -> float:
        inside = ... if self.mask is None else self.mask
        error = np.sqrt(np.mean(np.square(image - self.reference)[inside], dtype=float))
        return float(20 * np.log10(self.reference.max() / error))


def circle(views: int) -> np.ndarray:
    return np.arange(views) * 360 / views


def disc(name: str, views: int | None) -> Case:
    """A Helsinki disc from evenly spread views, or with None from its 60 degree arc."""
    stem, size = DATA / "htc2022" / f"htc2022_{name}", 0.148322
    scan = fv.read_scan(f"{stem}_{'full' if views else 'sparse_example'}.mat")
    return Case(
        f"disc {name}, {views} views" if views else f"disc {name}, 60° arc",
        scan.select(range(0, 720, 720 // views)) if views else scan,
        fv.Grid((512, 512), size),
        fv.read_image(f"{stem}_full_recon_fbp.mat")[0] / size,
        segmentation=fv.read_image(f"{stem}_full_recon_fbp_seg.mat")[0] > 0,
    )


def discs() -> Iterator[Case]:
    yield from (disc(name, views) for name in ("ta", "tb") for views in VIEWS)
    yield disc("ta", None)


def subsets(name: str, scan: fv.Scan, grid: fv.Grid, reference: np.ndarray) -> Iterator[Case]:
    """Scored inside the circle that every view sees, where the reference means something."""
    geometry = scan.geometry
    reach = min(geometry.axis_column, geometry.columns - 1 - geometry.axis_column)
    radius = np.hypot(*np.meshgrid(grid.coordinates(1), grid.coordinates(0)))
    mask = radius < reach * geometry.column_pitch / geometry.magnification
    for views in VIEWS:
        few = fv.prepare.choose_views(scan, views)
        yield Case(f"{name}, {views} views", few, grid, reference, mask)


def walnut() -> Iterator[Case]:
    scan = fv.read_scan(
        DATA / "walnut" / "walnut_sinogram.png",
        angles_deg=circle(120),
        pitch=0.35,
        source_to_axis=110,
        source_to_detector=300,
        axis_column=162.75,
    )
    scan = fv.prepare.subtract_air(scan)
    published = fv.read_image(DATA / "walnut" / "walnut.png")[0][::-1].astype(float)
    grid = fv.Grid(published.shape, 0.12833)
    # The published picture has an arbitrary scale, which the full scan's FBP supplies.
    full = fv.reconstruct(scan, "fbp", grid=grid).image
    reference = np.polyval(np.polyfit(published.ravel(), full.ravel(), 1), published)
    yield from subsets("walnut", scan, grid, reference)


def synchrotron_slice(name: str, path: Path, axis: float) -> Iterator[Case]:
    stack = fv.prepare.subtract_air(fv.read_scan(path, axis_column=axis))
    scan = fv.Scan(stack.data[:, stack.data.shape[1] // 2], stack.geometry.replace(rows=None))
    full = fv.reconstruct(scan, "fbp", filter="shepp-logan")
    yield from subsets(name, scan, full.grid, full.image)


def clinical_fan(views: int) -> fv.FanBeam:
    distances = {"source_to_axis": 570.0, "source_to_detector": 1040.0}
    return fv.FanBeam(angles_deg=circle(views), columns=300, pitch=1.7, **distances)


def forbild() -> Iterator[Case]:
    grid = fv.Grid((256, 256), 1.0)
    phantom = fv.phantoms.ellipses("forbild", grid, physical=True)
    for views, power in DOSES:
        scan = fv.simulate(phantom, clinical_fan(views), photons=10.0**power)
        yield Case(f"FORBILD, {views} views, 1e{power}", scan, grid, phantom.render(grid, 4))


def heads() -> Iterator[Case]:
    for number, (views, power) in zip((10, 14, 18), DOSES, strict=True):
        image, fine = fv.read_image(DATA / "clinical" / "head" / f"{number}.dcm")
        truth = fv.phantoms.from_hounsfield(image)
        fine, grid = fv.Grid(truth.shape, fine.spacing), fv.Grid((256, 256), 2 * fine.spacing[0])
        scan = fv.simulate(truth, clinical_fan(views), fine, photons=10.0**power)
        yield Case(f"head, {views} views, 1e{power}", scan, grid, downscale_local_mean(truth, 2))


def abdomen(views: int, power: int) -> Case:
    image, _ = fv.read_image(DATA / "clinical" / "abdomen.nii.gz")
    finer = rescale(np.pad(fv.phantoms.from_hounsfield(image), 3), 2, order=1)
    geometry = fv.ConeBeam(
        angles_deg=circle(views),
        rows=160,
        columns=176,
        pitch=4.5,
        source_to_axis=1000,
        source_to_detector=1500,
    )
    scan = fv.simulate(finer, geometry, fv.Grid(finer.shape, 1.5), photons=10.0**power)
    truth = downscale_local_mean(finer, 2)
    return Case(f"abdomen, cone, {views} views, 1e{power}", scan, fv.Grid(truth.shape, 3), truth)


GROUPS: dict[str, Callable[[], Iterator[Case]]] = {
    "discs": discs,
    "walnut": walnut,
    "tooth": lambda: synchrotron_slice("tooth", DATA / "tooth" / "tooth.h5", 295.8),
    "tiff_folder": lambda: synchrotron_slice("tiff_folder", DATA / "tiff_folder", 85.8),
    "forbild": forbild,
    "head": heads,
    "abdomen": lambda: (abdomen(*dose) for dose in ((36, 6), (72, 4))),
}
