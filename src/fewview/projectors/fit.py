"""Whether a grid can be projected in a geometry."""

from fewview.model.errors import FewviewError
from fewview.model.geometry import DivergentBeam, Geometry, require_geometry
from fewview.model.grid import Grid, require_grid
from fewview.projectors.coverage import corner_radius, source_clearance


def check_fit(geometry: Geometry, grid: Grid) -> None:
    require_geometry(geometry)
    require_grid(grid)
    if grid.ndim != len(geometry.shape):
        needed = "a 2D grid (y, x)" if geometry.rows is None else "a 3D grid (z, y, x)"
        raise FewviewError(
            f"A scan of shape {geometry.shape} needs {needed}, not one of shape {grid.shape}."
        )
    if grid.ndim == 3 and geometry.has_independent_slices and grid.shape[0] != geometry.rows:
        raise FewviewError(
            f"A {geometry.beam} beam with {geometry.rows} rows is a stack of as many slices, but "
            f"the grid's shape is {grid.shape}; give the grid one slice per row."
        )
    if isinstance(geometry, DivergentBeam):
        _check_source_outside(geometry, grid)


def fits(geometry: Geometry, grid: Grid) -> bool:
    try:
        check_fit(geometry, grid)
    except FewviewError:
        return False
    return True


def _check_source_outside(geometry: DivergentBeam, grid: Grid) -> None:
    if (reach := corner_radius(grid)) >= source_clearance(geometry):
        raise FewviewError(
            f"The source is inside the grid: it circles {geometry.source_to_axis:g} from the axis "
            f"and the grid's corners reach {reach:g}; use a smaller grid or spacing, or check "
            "source_to_axis and its unit."
        )
