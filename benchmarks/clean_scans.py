"""Seeded scans with no fault, as varied as users' are, and the measured scans that are public."""

from collections.abc import Callable, Iterator
from functools import cache

import h5py
import numpy as np
import tifffile
from scipy.io import loadmat
from scoreboard_cases import DATA
from skimage.transform import resize

import fewview as fv
from fewview.phantoms import Ellipse, EllipsePhantom

Random = np.random.Generator
VIEWS = (6, 8, 10, 12, 15, 20, 24, 30, 45, 60, 90, 120, 180, 360, 720)
BEAMS = ("parallel", "fan", "cone", "parallel stack", "fan stack")


def _inclusions(random: Random, count: int, values: tuple[float, float], size: float) -> list:
    """Ellipsoids that lie apart, within 0.62 of the middle."""
    parts: list[Ellipse] = []
    for _ in range(20 * count):
        radius = size * random.uniform(0.25, 1)
        centre = random.uniform(-0.6, 0.6, 3) * (1, 1, radius)
        apart = all(
            np.hypot(*np.subtract(part.centre, centre)[:2]) > radius + part.semi_axes[0]
            for part in parts
        )
        if len(parts) < count and apart and np.hypot(*centre[:2]) + radius < 0.62:
            axes = (radius, radius * random.uniform(0.4, 1), radius * random.uniform(1, 1.5))
            parts.append(Ellipse(random.uniform(*values), centre, axes, random.uniform(0, 180)))
    return parts


def _ball(value: float, radius: float, centre: tuple[float, float] = (0, 0)) -> Ellipse:
    return Ellipse(value, centre, (radius, radius, radius))


def _body(random: Random) -> list:
    outline = Ellipse(1, (0, 0), (0.95, random.uniform(0.66, 0.95), 0.9), random.uniform(0, 180))
    return [outline, *_inclusions(random, 8, (-0.9, 1), 0.2)]


def _off_centre(random: Random) -> list:
    size, turn = random.uniform(0.2, 0.55), random.uniform(0, 2 * np.pi)
    shift = (1 - size) * np.array([np.cos(turn), np.sin(turn), 0])
    parts = EllipsePhantom(_body(random)).scaled(size).ellipses
    return [Ellipse(p.value, shift + p.centre, p.semi_axes, p.angle_deg) for p in parts]


def _hollow(random: Random) -> list:
    centre = tuple(random.uniform(-0.03, 0.03, 2) * random.integers(2))
    wall = [_ball(1, 0.95, centre), _ball(-1, 0.95 - random.uniform(0.03, 0.3), centre)]
    return wall + _inclusions(random, int(random.integers(5)), (0.1, 0.6), 0.2)


def _pin(random: Random) -> list:
    return [*_body(random), _ball(random.uniform(1, 10), random.uniform(0.012, 0.08))]


def _rings(random: Random) -> list:
    parts = [_ball(1, 0.95)]
    for radius in random.uniform(0.15, 0.9, random.integers(1, 4)):
        value = random.uniform(0.3, 3)
        parts += [_ball(value, radius), _ball(-value, radius - random.uniform(0.015, 0.1))]
    return parts


def _dense(random: Random) -> list:
    return _body(random) + _inclusions(random, int(random.integers(1, 5)), (5, 25), 0.05)


def _plate(random: Random) -> list:
    axes = (0.95, random.uniform(0.06, 0.3), 0.8)
    return [Ellipse(1, (0, 0), axes, random.uniform(0, 180)), _ball(1, 0.05, (0.02, 0))]


def _grains(random: Random) -> list:
    return list(EllipsePhantom(_inclusions(random, 14, (0.5, 2), 0.12)).scaled(1.55).ellipses)


def _one_material(random: Random) -> list:
    return [_ball(1, 0.9, (0.04, -0.02)), *_inclusions(random, 6, (-1, -1), 0.2)]


def _head(random: Random) -> list:
    name = random.choice(["shepp-logan", "abdomen"])
    return list(fv.phantoms.ellipses(name, fv.Grid((20, 20, 20), 0.095)).ellipses)


# Each lies within the unit ball.
OBJECTS: dict[str, Callable[[Random], list]] = {
    "body": _body,
    "off centre": _off_centre,
    "hollow": _hollow,
    "centred pin": _pin,
    "centred rings": _rings,
    "dense inclusions": _dense,
    "plate": _plate,
    "grains": _grains,
    "one material": _one_material,
    "phantom": _head,
}


@cache
def _textures() -> list[np.ndarray]:
    files = sorted(path for path in DATA.glob("textures/*") if path.suffix != ".txt")
    found = [fv.read_image(path)[0] for path in files]
    heads = [fv.read_image(path)[0] for path in sorted(DATA.glob("clinical/head/*.dcm"))]
    return [image.astype(float) for image in found + list(map(fv.phantoms.from_hounsfield, heads))]


def _textured(random: Random, geometry: fv.Geometry, radius: float) -> np.ndarray:
    """A round cut from a measured slice, on voxels finer than the detector's."""
    side = int(1.7 * geometry.columns)
    image = resize(_textures()[random.integers(len(_textures()))], (side, side))
    image *= np.hypot(*np.meshgrid(*[np.linspace(-1, 1, side)] * 2)) < 0.98
    return fv.simulate(image, geometry, fv.Grid(image.shape, 2 * radius / side)).data


def _angles(random: Random, divergent: bool) -> tuple[str, np.ndarray]:
    views, turn = int(random.choice(VIEWS)), 360 if divergent else random.choice([180, 180, 360])
    kind = random.choice(["even", "closed", "arc", "golden"], p=[0.55, 0.15, 0.2, 0.1])
    if kind == "arc":
        turn = int(random.uniform(40, 240 if divergent else 150))
    angles = np.linspace(0, turn, views, endpoint=kind != "even")
    if kind == "golden":
        angles = np.arange(views) * turn * (np.sqrt(5) - 1) / 2 % turn
    first = random.choice([0, random.uniform(-180, 180)])
    return f"{views} views, {kind} {turn}°", first + angles * random.choice([1, 1, -1])


def clean_scan(seed: int) -> tuple[str, fv.Scan]:
    """A description, and a scan whose object is seen whole, in the geometry that it states."""
    random = np.random.default_rng([seed, 7])
    beam = random.choice(BEAMS, p=[0.35, 0.3, 0.17, 0.12, 0.06])
    orbit, angles = _angles(random, "parallel" not in beam)
    flat = beam in BEAMS[:2]
    columns = int(random.choice([64, 96, 128, 200, 256, 400] if flat else [48, 64, 96]))
    rows = None if flat else columns if beam == "cone" else int(random.integers(2, 24))
    values = {"beam": beam.split()[0], "angles_deg": angles, "rows": rows, "columns": columns}
    reach, values["pitch"] = 50.0, 100 / columns
    if "parallel" not in beam:
        distance, zoom = random.uniform(130, 600), random.uniform(1.2, 3)
        values |= {"source_to_axis": distance, "source_to_detector": zoom * distance}
        values["pitch"] *= zoom
        reach = distance * np.sin(np.arctan(reach / distance))
    shift, radius = random.choice([0, random.uniform(-0.06, 0.06)]), random.uniform(0.6, 0.97)
    radius *= reach * (1 - 2 * abs(shift))
    if "360°" in orbit and len(angles) >= 30 and random.random() < 0.2:
        shift, orbit = random.choice([-1, 1]) * random.uniform(0.2, 0.38), f"{orbit}, offset"
    geometry = fv.Geometry.from_dict(values | {"axis_column": (columns - 1) / 2 + shift * columns})

    name = random.choice([*OBJECTS, *["texture"] * 2 * (flat and bool(_textures()))])
    if name == "texture":
        data = _textured(random, geometry, radius)
    else:
        phantom = EllipsePhantom(OBJECTS[name](random)).scaled(radius)
        offsets = (0,) if random.random() < 0.3 else (-1 / 3, 0, 1 / 3)  # rays in each pixel
        moved = (geometry.replace(axis_column=geometry.axis_column + step) for step in offsets)
        data = np.mean([phantom.project(part) for part in moved], axis=0)
    photons = random.choice([0, 300, 1e3, 1e4, 1e5, 1e6], p=[0.15, 0.1, 0.15, 0.2, 0.25, 0.15])
    # At least 30 photons get through, as fewer are a fault.
    peak = min(np.exp(random.uniform(np.log(0.3), np.log(6))), np.log((photons or np.inf) / 30))
    data = data * (peak / data.max())
    if photons:
        data = np.log(photons / random.poisson(photons * np.exp(-data.astype(float))))
    unit = random.choice([1, 1, 1, 1000, 0.01])
    dose = f"{photons:g} photons" if photons else "no noise"
    words = f"{name}, {beam} {geometry.shape[1:]}, {orbit}, peak {peak:.1f} × {unit:g}, {dose}"
    return words, fv.Scan(unit * data, geometry)


def measured_scans() -> Iterator[tuple[str, fv.Scan, set[str]]]:
    """Each with its true geometry, and the codes of the faults that it is known to have."""

    def turn(views: int, closed: bool) -> np.ndarray:
        return np.linspace(0, 360, views, endpoint=closed)

    for name in ("ta_full", "tb_full", "ta_sparse_example"):
        scan = fv.read_scan(DATA / "htc2022" / f"htc2022_{name}.mat", axis_column=279.3)
        yield name, scan, {"beam-hardening"}
    fan = {"pitch": 0.35, "source_to_axis": 110, "source_to_detector": 300, "axis_column": 162.75}
    scan = fv.read_scan(DATA / "walnut/walnut_sinogram.png", angles_deg=turn(120, False), **fan)
    yield "walnut", scan, {"air-offset"}
    yield "tooth", fv.read_scan(DATA / "tooth/tooth.h5", axis_column=295.8), set()
    yield "tiff_folder", fv.read_scan(DATA / "tiff_folder", axis_column=85.8), {"air-offset"}
    wood = DATA / "neutron_wood" / "woodsino_0200"
    scan = fv.read_scan(f"{wood}.tif", angles_deg=turn(626, True), axis_column=252.5)
    yield "wood", scan, {"stripes"}
    scan = fv.read_scan(f"{wood}_625_views.tif", angles_deg=turn(625, False), axis_column=283.6)
    yield "wood, 625 views", scan, {"stripes", "air-offset"}
    with h5py.File(DATA / "catalyst" / "mm.nxs") as file:
        counts, angles = (file[f"entry1/stxm_entry/data/{key}"][()] for key in ("data", "theta"))
    geometry = fv.ParallelBeam(angles_deg=angles, rows=7, columns=101, axis_column=44.4)
    yield "catalyst", fv.prepare.from_counts(counts, geometry), {"source-drift"}  # of 4 %
    views, flats, darks = (
        np.stack(list(map(tifffile.imread, sorted(DATA.glob(f"neutron_series/frames/{kind}_*")))))
        for kind in ("ct5s", "ob", "dc")
    )
    geometry = fv.ParallelBeam(angles_deg=turn(376, True), rows=24, columns=835, axis_column=399.1)
    scan = fv.prepare.from_counts(views, geometry, flats, darks)
    yield "neutron rods", scan, {"zingers", "stripes", "dead-columns"}
    stored = loadmat(DATA / "dendrite" / "RealDataDend.mat")
    angles = np.rad2deg(stored["anglesRad"])
    geometry = fv.ParallelBeam(angles_deg=angles, columns=1260, axis_column=629.7)
    yield "dendrite", fv.Scan(stored["sinoRD"].T, geometry), {"stripes", "object-too-wide"}
