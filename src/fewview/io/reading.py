"""Opening scans, results and images, whatever their format."""

from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from fewview.io.atomic import PathLike
from fewview.io.formats import reader_for
from fewview.io.limits import plain_errors
from fewview.io.raw import RawScan
from fewview.io.record import Header, Kind, Record, decoded
from fewview.model.errors import FewviewError
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid
from fewview.model.result import Result
from fewview.model.scan import Scan


def identify(path: PathLike) -> Kind | None:
    """What a path holds, from its headers alone; None if it is not ours. It never raises."""
    try:
        source = _absolute(path)
        reader = reader_for(source)
        if header := _header(reader, source):
            return header["kind"] if header["kind"] in ("scan", "result") else "image"
        return reader.identify(source) if hasattr(reader, "identify") else None
    except Exception:
        return None


def read_raw(path: PathLike, *, lazy: bool | None = None) -> RawScan:
    """Open a scan's frames as they are stored, even if its geometry is missing."""
    source = _absolute(path)
    with plain_errors(source):
        reader = reader_for(source)
        if record := _record(reader, source, lazy):
            return _saved_scan(source, record)
        raw = reader.read_raw(source, lazy)
    return replace(raw, provenance={"source": source.name, **raw.provenance})


def read_scan(path: PathLike, *, lazy: bool | None = None, **keywords: Any) -> Scan:
    """Open a scan as line integrals with their geometry."""
    raw = read_raw(path, lazy=lazy)
    stated = {**raw.keywords, **keywords}
    provenance = dict(raw.provenance)
    if "axis_column" not in stated:
        provenance["axis_known"] = False
    photons = stated.pop("photons", None)
    stated.pop("counts", None)
    rows = raw.frames.shape[1] if raw.frames.ndim == 3 else None
    geometry = Geometry.from_dict(stated | {"rows": rows, "columns": raw.frames.shape[-1]})
    return Scan(raw.frames, geometry, photons=photons, provenance=provenance)


def read_image(path: PathLike, *, lazy: bool | None = None) -> tuple[Any, Grid]:
    """Open an image or a volume in the file's own values, such as HU.

    Args:
        path: A TIFF, PNG, DICOM, NIfTI, NumPy, MATLAB, HDF5 or Zarr file, or a folder of slices.
        lazy: Whether to return a Dask array; by default, only for more than 512 MiB.

    Returns:
        The array, (y, x) or (z, y, x), and its grid, which is in pixels if the file has no sizes.

    Raises:
        FewviewError: If the file is missing, damaged, too large or holds no grey image.
    """
    source = _absolute(path)
    with plain_errors(source):
        reader = reader_for(source)
        if record := _record(reader, source, lazy):
            if record.kind == "scan":
                raise FewviewError(f"{source.name} holds a scan; open it with read_scan.")
            return record.array, record.grid
        return reader.read_image(source, lazy)


def read_result(path: PathLike, *, lazy: bool | None = None) -> Result:
    """Open a result that ``write`` saved, with every field.

    Args:
        path: The saved result.
        lazy: Whether its images are Dask arrays; by default, only for more than 512 MiB.

    Raises:
        FewviewError: If the file is missing, damaged, of a newer version or not a result.
    """
    source = _absolute(path)
    with plain_errors(source):
        record = _record(reader_for(source), source, lazy)
        if record is None or record.kind != "result":
            raise FewviewError(
                f"{source.name} is not a saved result; open it with read_image or read_scan."
            )
        return record.result()


def _absolute(path: PathLike) -> Path:
    # Lazy arrays must find their file after a change of directory, and on other workers.
    return Path(path).expanduser().absolute()


def _header(reader: ModuleType, path: Path) -> Header | None:
    return reader.read_header(path) if hasattr(reader, "read_header") else None


def _record(reader: ModuleType, path: Path, lazy: bool | None) -> Record | None:
    header = _header(reader, path)
    return None if header is None else reader.read_record(path, header, lazy)


def _saved_scan(path: Path, record: Record) -> RawScan:
    if record.kind != "scan":
        raise FewviewError(f"{path.name} holds an image, not a scan; open it with read_image.")
    header = decoded(record.header)
    geometry = {k: v for k, v in header["geometry"].items() if k not in ("rows", "columns")}
    keywords = geometry | {"counts": False, "photons": header["photons"]}
    return RawScan(frames=record.array, keywords=keywords, provenance=header["provenance"])
