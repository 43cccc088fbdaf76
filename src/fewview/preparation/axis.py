"""Finding the column on which the rotation axis projects."""

import warnings

from fewview.model.errors import FewviewError
from fewview.model.scan import Scan, require_scan
from fewview.preparation.blocks import Report, noted
from fewview.preparation.embedding import binnings, fit_geometry
from fewview.preparation.levels import is_truncated
from fewview.preparation.sinograms import (
    around_arc,
    require_structure,
    slices_of,
    telling_rows,
    thinned,
)
from fewview.preparation.symmetry import mirror_column

# Over less than half a turn, a shift of the axis looks ever more like a shift of the object.
_SHORTEST_ARC = 110
_RELIABLE_ARC = 160
_RELIABLE_GAP = 12


def find_axis(scan: Scan, *, progress: Report | None = None) -> float:
    """The column on which the rotation axis projects, for ``scan.with_geometry(axis_column=...)``.

    It works on any beam, over half a turn or more, also with few views, an offset of air or an
    object wider than the beam. It ignores the scan's own ``axis_column``, and reads only some
    views and rows of a lazy scan.

    Args:
        scan: Line integrals.
        progress: Called now and then with the fraction done and a few words.

    Raises:
        FewviewError: If the views cover less than 110°, or show no object.

    Warns:
        UserWarning: If the answer is uncertain: the views cover less than 160°, or they are a
            few over half a turn of an object wider than the beam.
    """
    require_scan(scan)
    angles, full_turn = around_arc(scan.geometry.angles_deg)
    arc = angles.max() * (1 + 1 / max(len(angles) - 1, 1))
    if angles.max() < _SHORTEST_ARC:
        raise FewviewError(
            f"The views cover {angles.max():.3g}°, too little to tell the axis from the object's "
            "position; give axis_column, or check that the angles are in degrees."
        )
    if progress is not None:
        progress(0.0, "Comparing views with their mirror images")
    sinograms = slices_of(thinned(scan, 180), telling_rows(scan, 4))
    require_structure(sinograms[0], "Finding the axis")
    column, gap = mirror_column(sinograms)
    if arc < _RELIABLE_ARC:
        _warn(f"The views cover only {arc:.3g}°")
    elif not full_turn and gap > _RELIABLE_GAP and is_truncated(sinograms[0].data):
        _warn("The object is wider than the beam and no two views are nearly opposite")
    # Around a full turn the errors of bridging the gaps cancel; over half a turn they do not.
    if gap <= (5 if full_turn else 1.3):
        return column
    columns = scan.geometry.columns
    factors = binnings(columns, 32, 512 if columns > 1024 else 256)
    levels = [(factor, 20 if columns // factor < 100 else 4) for factor in factors]
    few = thinned(sinograms[0], 48).with_geometry(axis_column=column)
    return float(fit_geometry(few, ["axis_column"], levels, progress=progress).axis_column)


def _warn(cause: str) -> None:
    warnings.warn(
        f"{cause}, so the axis may be far off; check it with an axis sweep.", stacklevel=3
    )


def with_found_axis(scan: Scan) -> Scan:
    column = find_axis(scan)
    centred = scan.with_geometry(axis_column=column)
    centred = centred.replace(provenance=scan.provenance.updated(axis_known=True))
    return noted(centred, "find_axis", axis_column=column)
