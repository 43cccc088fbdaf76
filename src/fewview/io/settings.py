"""Everything that was set up to get from a scanner's file to an image, as a JSON file."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fewview.io.atomic import PathLike, atomic_path
from fewview.io.limits import plain_errors
from fewview.io.text import read_lines
from fewview.model import checks
from fewview.model.errors import FewviewError
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.model.scan import Scan
from fewview.preparation.blocks import Report
from fewview.preparation.chain import Preparation
from fewview.preparation.views import choose_views

FORMAT = "napari-fewview settings"
VERSION = 1

_OBJECT = (dict, "an object such as {}")
_KINDS: dict[str, tuple[Any, str]] = {
    "reading": _OBJECT,
    "preparation": _OBJECT,
    "geometry": _OBJECT,
    "views": (int | float | list, "a count or a list of indices"),
    "grid": _OBJECT,
    "voxels": (int | float, "a count"),
    "voxel_size": (int | float, "a length"),
    "method": (str, "a method's name"),
    "parameters": _OBJECT,
    "priors": (list, "a list of file names"),
}
_FILE_KEYWORDS = ("flat", "dark", "angles_deg")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to reconstruct a scan. The fields take effect in their order, and each may be left out.

    Attributes:
        reading: Keywords of ``read_scan``, for what the file does not say or gets wrong.
        preparation: The steps to take on the line integrals.
        geometry: Changes to the prepared scan's geometry, as for ``Scan.with_geometry``.
        views: How many views of the prepared scan to keep, evenly spread, or their indices.
        grid: The voxels. The grid of one slice is extended over all the rows of a scan.
        voxels: Voxels across, in place of the grid's; alone, it keeps the field of view.
        voxel_size: The same for the voxels' width.
        method: The method's name.
        parameters: Its parameters, with ``preset`` and ``level`` if they are wanted.
        priors: Files of prior images, for the methods that take them.
    """

    reading: Mapping[str, Any] = field(default_factory=dict)
    preparation: Preparation = field(default_factory=Preparation)
    geometry: Mapping[str, Any] = field(default_factory=dict)
    views: int | Sequence[int] | None = None
    grid: Grid | None = None
    voxels: int | None = None
    voxel_size: float | None = None
    method: str = "auto"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    priors: Sequence[PathLike] = ()

    def prepared(self, scan: Scan, progress: Report | None = None) -> Scan:
        """A scan that was read with ``reading``, ready to reconstruct. A lazy one stays lazy."""
        scan = self.preparation.apply(scan, progress)
        if self.geometry:
            scan = scan.with_geometry(**self.geometry)
        if self.views is None:
            return scan
        views: Any = self.views
        if np.ndim(views) == 0:
            return choose_views(scan, checks.positive_count("views", views))
        return scan.select(views)

    def grid_for(self, scan: Scan) -> Grid:
        """The grid for a prepared scan, which may have more rows than the one it was set up on."""
        geometry, simulated = scan.geometry, scan.provenance.get("object", {}).get("grid")
        default = geometry.default_grid()
        if simulated:
            default = _extended(Grid.from_dict(simulated), default, geometry)
        grid = _extended(self.grid or default, default, geometry)
        if self.voxels is None and self.voxel_size is None:
            return grid
        extent = np.multiply(grid.shape, grid.spacing)[-2:]
        voxels = None if self.voxels is None else checks.positive_count("voxels", self.voxels)
        size = extent[1] / voxels if voxels and self.voxel_size is None else self.voxel_size
        size = checks.positive_number("voxel_size", size)
        shape = np.maximum(1, np.round(extent * (voxels / extent[1] if voxels else 1 / size)))
        plane = Grid(shape.tolist(), size, offset=grid.offset[-2:], unit=grid.unit)
        return _extended(plane, grid, geometry)

    def files(self) -> list[Path]:
        """The files other than the scan that these settings name."""
        named = [*map(self.reading.get, _FILE_KEYWORDS), *self.priors]
        return [Path(name).expanduser() for name in named if isinstance(name, str | os.PathLike)]

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return _as_json(vars(self))


def write_settings(path: PathLike, settings: Settings) -> None:
    """Save settings as JSON. A failed write changes nothing.

    Files in the same folder are named from there, so that the folder can move to a cluster.
    """
    folder = Path(path).expanduser().absolute().parent

    def portable(name: str) -> str:
        file = Path(name).expanduser().absolute()
        return file.relative_to(folder).as_posix() if file.is_relative_to(folder) else str(file)

    values = _with_files({"format": FORMAT, "version": VERSION, **settings.to_dict()}, portable)
    # One line for each field, as a list of angles would otherwise bury the rest.
    lines = (f'  "{key}": {json.dumps(value, ensure_ascii=False)}' for key, value in values.items())
    with atomic_path(path) as draft:
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_settings(path: PathLike) -> Settings:
    """Open settings. File names in them count from the folder of the settings file.

    Raises:
        FewviewError: If the file is missing, is not JSON, is of a newer version or holds a
            value that cannot be used.
    """
    source = Path(path).expanduser().absolute()
    with plain_errors(source):
        text = "\n".join(read_lines(source))
        try:
            values = json.loads(text, object_pairs_hook=_without_repeats)
            _remove_version(values)
            return settings_from(values, source.parent)
        except json.JSONDecodeError as error:
            raise FewviewError(
                f"{source.name} is not valid JSON at line {error.lineno}, column {error.colno} "
                f"({error.msg}); correct it there or save the settings again."
            ) from error
        except FewviewError as error:
            raise FewviewError(f"{source.name}: {error}") from error


def settings_from(values: Mapping[str, Any], folder: Path) -> Settings:
    """Settings from the fields of their file, with file names that count from ``folder``."""
    values = _as_json(values)
    for name, value in values.items():
        if name not in _KINDS:
            raise FewviewError(f"There is no setting {name!r:.40}; there are {', '.join(_KINDS)}.")
        kind, wording = _KINDS[name]
        if value is not None and (not isinstance(value, kind) or isinstance(value, bool)):
            raise FewviewError(f"{name} must be {wording}, not {value!r:.40}.")
    values = {name: value for name, value in values.items() if value is not None}
    if not all(isinstance(prior, str) for prior in values.get("priors", ())):
        raise FewviewError("priors must be a list of file names.")
    if empty := [name for name, value in values.get("geometry", {}).items() if value is None]:
        raise FewviewError(f"{empty[0]} in geometry is null; give it a value or leave it out.")
    values = _with_files(values, lambda name: str(folder / Path(name).expanduser()))
    values["priors"] = tuple(values["priors"])
    values["preparation"] = Preparation(**values.get("preparation", {}))
    if "grid" in values:
        values["grid"] = Grid.from_dict(values["grid"])
    return Settings(**values)


def _extended(grid: Grid, whole: Grid, geometry: Geometry) -> Grid:
    """``grid`` if it suits the geometry, or else its plane over the height of ``whole``."""
    cone = not geometry.has_independent_slices
    if grid.ndim == whole.ndim == 3 and (
        grid.shape[0] > 1 if cone else grid.shape[0] == geometry.rows
    ):
        return grid
    shape, spacing, offset = grid.shape[-2:], grid.spacing[-2:], grid.offset[-2:]
    if whole.ndim == 3:
        # A stack has one slice for each row; a cone's voxels keep their proportions.
        coarser = math.sqrt(math.prod(spacing) / math.prod(whole.spacing[1:])) if cone else 1
        shape = (max(1, round(whole.shape[0] / coarser)), *shape)
        spacing, offset = (whole.spacing[0] * coarser, *spacing), (whole.offset[0], *offset)
    return Grid(shape, spacing, offset=offset, unit=grid.unit)


def _remove_version(values: Any) -> None:
    if not isinstance(values, dict) or values.pop("format", None) != FORMAT:
        raise FewviewError(f'This is no settings file; one starts with "format": "{FORMAT}".')
    if (version := values.pop("version", None)) != VERSION:
        raise FewviewError(
            f"Its version is {version!r} and this napari-fewview reads version {VERSION}; "
            "upgrade napari-fewview if the file is newer, or else correct it."
        )


def _with_files(values: dict[str, Any], located: Callable[[str], str]) -> dict[str, Any]:
    reading = {
        name: located(value) if name in _FILE_KEYWORDS and isinstance(value, str) else value
        for name, value in values.get("reading", {}).items()
    }
    return values | {"reading": reading, "priors": list(map(located, values.get("priors", ())))}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name in values:
            raise FewviewError(f"{name!r:.40} is given twice; keep one.")
        values[name] = value
    return values


def _as_json(values: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(values, default=_plain, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise FewviewError(
            f"Settings can hold only text, finite numbers and lists ({error}); correct them."
        ) from error


def _plain(value: Any) -> Any:
    if isinstance(value, Preparation):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, Grid):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, slice) and value.stop is not None:
        value = range(value.start or 0, value.stop, value.step or 1)
    if isinstance(value, range):
        return list(value)
    return dict(value) if isinstance(value, Mapping) else os.fspath(value)
