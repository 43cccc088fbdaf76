"""Reading and preparing a scan as its settings say."""

from dataclasses import replace
from pathlib import Path

from fewview.compute.memory import available_memory
from fewview.io.lazy import LAZY_BYTES
from fewview.io.reading import read_scan
from fewview.io.settings import Settings
from fewview.model.errors import FewviewError
from fewview.model.scan import Scan
from fewview.preparation.blocks import Report

# Counts, line integrals and each step's output may be in memory together.
_COPIES = 6


def open_scan(source: Path, settings: Settings, report: Report) -> Scan:
    """The prepared scan. Its axis is found from the data where nothing says anything about it."""
    report(0.0, "Opening the scan")
    roomy = available_memory() > _COPIES * LAZY_BYTES
    scan = read_scan(source, **{"lazy": None if roomy else True, **settings.reading})
    stated = {*settings.preparation.model_fields_set, *settings.geometry}
    if scan.provenance.get("axis_known", True) or stated & {"find_axis", "axis_column"}:
        return settings.prepared(scan, report)
    searching = settings.preparation.model_copy(update={"find_axis": True})
    try:
        return replace(settings, preparation=searching).prepared(scan, report)
    except FewviewError as error:
        scan = settings.prepared(scan, report)
        warning = f"The axis is taken to be the middle column, as it was not found: {error}"
        warnings = [*scan.provenance.get("warnings", ()), warning]
        return scan.replace(provenance={**scan.provenance, "warnings": warnings})
