"""OME-Zarr: our own stores, and the finest level of other programs' images."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from fewview.io import limits, variables, zarr_store
from fewview.io.atomic import PathLike
from fewview.io.lazy import Region, blocks, open_array
from fewview.io.raw import RawScan
from fewview.io.record import Header, Kind, Record, check_header, check_version
from fewview.io.source import Source
from fewview.io.units import millimetres
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid


def identify(path: Path) -> Kind | None:
    # An unfinished store is claimed too, so that opening it says why it cannot be read.
    state = _attributes(path).get("fewview")
    return state and ("scan" if state["scan"] else "result")


def read_header(path: Path) -> Header | None:
    if (state := _attributes(path).get("fewview")) is None:
        return None
    check_version(path, state["version"])
    if not state["complete"]:
        raise FewviewError(
            f"{path.name} is incomplete, as the run that wrote it did not finish; run it again."
        )
    return state["header"]


def read_record(source: Source, header: Header) -> Record:
    names = ["0", *(f"priors/{index}" for index in range(header.get("priors", 0)))]
    array, *priors = (_whole_level(source, name) for name in names)
    check_header(source.path, header, array.shape)
    return Record(header, array, priors)


def read_levels(path: PathLike) -> list[Any]:
    """Every level of a complete store of ours as a Dask array, from the finest to the coarsest."""
    source = Source(Path(path).expanduser().absolute(), lazy=True)
    with limits.plain_errors(source.path):
        if read_header(source.path) is None:
            raise FewviewError(f"{source.path.name} was not saved here; open it with read_image.")
        datasets = _attributes(source.path)["ome"]["multiscales"][0]["datasets"]
        return [_whole_level(source, dataset["path"]) for dataset in datasets]


def open_level(source: Source, name: str = "0") -> Any:
    """An array of a store, whether or not the store is complete."""
    array = zarr.open_array(source.path / name, mode="r")
    read = partial(_read, source.path / name)
    return open_array(source.path, array.shape, array.dtype, read, source.lazy, array.chunks)


def read_image(source: Source) -> tuple[Any, Grid]:
    if not (multiscales := _multiscales(source.path)):
        found = _variables(source)
        image = limits.image_axes(source.path, found[variables.image_name(source, found)].load())
        return image, Grid(image.shape)
    multiscale = multiscales[0]
    finest, axes = multiscale["datasets"][0], multiscale["axes"]
    steps = finest["coordinateTransformations"] + multiscale.get("coordinateTransformations", [])
    scale = np.prod([step["scale"] for step in steps if step["type"] == "scale"], axis=0)
    image = _other_level(source, finest["path"])
    others = image.shape[: -sum(axis.get("type") == "space" for axis in axes)]
    if others:
        image = image[source.choose_index(others)]
    mm = [millimetres(axis.get("unit")) for axis in axes[len(others) :]]
    return image, Grid(image.shape, (scale[len(others) :] * mm).tolist() if all(mm) else None)


def read_raw(source: Source) -> RawScan:
    if _multiscales(source.path):
        return RawScan.of_image(*read_image(source))
    return variables.raw_scan(source, _variables(source))


def write(path: Path, record: Record) -> None:
    zarr_store.create_store(path, record.grid, record.array.dtype, scan=record.kind == "scan")
    for start, block in blocks(record.array):
        zarr_store.write_slab(path, start, block)
    zarr_store.build_pyramid(path)
    zarr_store.mark_complete(path, record)


def _attributes(path: Path) -> dict[str, Any]:
    return dict(zarr.open(path, mode="r").attrs)


def _multiscales(path: Path) -> Any:
    attributes = _attributes(path)
    return attributes.get("ome", attributes).get("multiscales")


def _variables(source: Source) -> dict[str, variables.Variable]:
    """The arrays of a plain Zarr store."""
    root = zarr.open(source.path, mode="r")
    nodes = dict(root.members(max_depth=None)) if isinstance(root, zarr.Group) else {"": root}
    return {
        name: variables.Variable(
            node.shape,
            partial(_other_level, source, name)
            if node.ndim > 1
            else partial(node.__getitem__, ...),
        )
        for name, node in nodes.items()
        if isinstance(node, zarr.Array) and node.dtype.kind in "biuf"
    }


def _whole_level(source: Source, name: str) -> Any:
    array = zarr.open_array(source.path / name, mode="r")
    limits.check_array(source.path, array.shape, array.dtype)
    # Zarr would show a chunk that was lost in copying as zeros.
    if missing := zarr_store.missing_slices(source.path, name):
        raise limits.damaged(source.path, f"{len(missing)} slices are missing")
    return open_level(source, name)


def _other_level(source: Source, name: str) -> Any:
    # Other programs leave out chunks of zeros, so only an array without any is suspect.
    files = (path for path in (source.path / name).rglob("[0-9c]*") if path.is_file())
    if next(files, None) is None:
        raise limits.damaged(source.path, "it holds no data")
    return open_level(source, name)


def _read(path: Path, region: Region) -> Any:
    return zarr.open_array(path, mode="r")[region]
