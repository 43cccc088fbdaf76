"""Reading and preparing a scan as its settings say."""

import warnings
from dataclasses import replace
from pathlib import Path

from fewview.compute.memory import available_memory
from fewview.io.lazy import LAZY_BYTES
from fewview.io.reading import read_scan
from fewview.io.saved import Header, decoded
from fewview.io.settings import Settings
from fewview.model.errors import FewviewError
from fewview.model.geometry import Geometry
from fewview.model.scan import Scan
from fewview.preparation.blocks import Report

# Counts, line integrals and each step's output may be in memory together.
_COPIES = 6


def open_scan(source: Path, settings: Settings, report: Report) -> Scan:
    """The prepared scan. Warnings go into its provenance, as nobody may be watching."""
    report(0.0, "Opening the scan")
    roomy = available_memory() > _COPIES * LAZY_BYTES
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        scan = read_scan(source, **{"lazy": None if roomy else True, **settings.reading})
        scan = _prepared(scan, settings, report)
    texts = [str(each.message) for each in raised if each.category is UserWarning]
    texts = list(dict.fromkeys([*scan.provenance.get("warnings", ()), *texts]))
    return scan.replace(provenance={**scan.provenance, "warnings": texts}) if texts else scan


def described_scan(header: Header) -> Scan:
    """A scan with the geometry and the provenance of a saved header, and no real values."""
    import dask.array as da

    header = decoded(header)
    geometry = Geometry.from_dict(header["geometry"])
    nothing = da.zeros(geometry.shape, chunks=-1)
    return Scan(nothing, geometry, photons=header["photons"], provenance=header["provenance"])


def _prepared(scan: Scan, settings: Settings, report: Report) -> Scan:
    """The axis is found from the data if neither the file nor the settings say anything of it."""
    stated = {*settings.preparation.model_fields_set, *settings.geometry}
    if scan.provenance.get("axis_known", True) or stated & {"find_axis", "axis_column"}:
        return settings.prepared(scan, report)
    searching = settings.preparation.model_copy(update={"find_axis": True})
    try:
        return replace(settings, preparation=searching).prepared(scan, report)
    except FewviewError as error:
        warnings.warn(f"The axis is taken to be the middle column. {error}", stacklevel=2)
        return settings.prepared(scan, report)
