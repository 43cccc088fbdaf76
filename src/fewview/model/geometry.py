"""Where the source and the detector stand at each view.

At angle t the source is at ``source_to_axis * (sin t, -cos t)`` and columns increase along
``(cos t, sin t)``, with x to the right and y up.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fewview.model import checks
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid

Views = slice | Sequence[int] | NDArray[np.integer] | NDArray[np.bool_]
Pitch = float | Sequence[float] | None

#: An axis further off centre than this share of the columns marks an offset detector.
OFFSET_SHARE = 0.1
_WIDEST_GAP_IN_A_TURN = 90.001


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Geometry:
    """What the three beams share. Make a ``ParallelBeam``, a ``FanBeam`` or a ``ConeBeam``.

    Attributes:
        is_divergent: Whether the rays come from a point.
        has_independent_slices: Whether each detector row sees one slice and no other.
    """

    beam: ClassVar[str]
    is_divergent: ClassVar[bool] = False
    has_independent_slices: ClassVar[bool] = True
    angles_deg: NDArray[np.float64]
    columns: int
    rows: int | None
    pitch: float | tuple[float, float]
    axis_column: float
    unit: str

    def __init__(
        self,
        *,
        angles_deg: ArrayLike,
        columns: int,
        rows: int | None = None,
        pitch: Pitch = None,
        axis_column: float | None = None,
        unit: str | None = None,
    ) -> None:
        if not hasattr(self, "beam"):
            raise FewviewError("A Geometry has no beam; make a ParallelBeam, FanBeam or ConeBeam.")
        columns = checks.positive_count("columns", columns)
        axis = (columns - 1) / 2 if axis_column is None else axis_column
        sizes = checks.per_axis("pitch", 1.0 if pitch is None else pitch, 1 if rows is None else 2)
        sizes = tuple(checks.positive_number("pitch", size) for size in sizes)
        vars(self).update(
            angles_deg=_angle_list(angles_deg),
            columns=columns,
            rows=None if rows is None else checks.positive_count("rows", rows),
            pitch=sizes[0] if sizes[0] == sizes[-1] else sizes,
            axis_column=checks.finite_number("axis_column", axis),
            unit=checks.length_unit(unit, pitch is not None),
        )

    @property
    def views(self) -> int:
        """The number of views."""
        return len(self.angles_deg)

    @property
    def shape(self) -> tuple[int, ...]:
        """The data's shape: (view, column), or (view, row, column)."""
        rows = () if self.rows is None else (self.rows,)
        return (self.views, *rows, self.columns)

    @property
    def row_pitch(self) -> float:
        """The distance between detector rows."""
        return self.pitch[0] if isinstance(self.pitch, tuple) else self.pitch

    @property
    def column_pitch(self) -> float:
        """The distance between detector columns."""
        return self.pitch[1] if isinstance(self.pitch, tuple) else self.pitch

    @property
    def magnification(self) -> float:
        """How much larger an object on the axis appears on the detector."""
        return 1.0

    def default_grid(self) -> Grid:
        """One voxel per detector pixel, of the size that the pixel has on the axis.

        For an offset detector, it is as wide as what the long side sweeps in a turn.
        """
        size = self.column_pitch / self.magnification
        width = self._default_width()
        if self.rows is None:
            return Grid((width, width), size, unit=self.unit)
        height = self.row_pitch / self.magnification
        return Grid(
            (self.rows, width, width),
            (height, size, size),
            offset=(self._middle_row_offset() * height, 0, 0),
            unit=self.unit,
        )

    def select(self, views: Views) -> Self:
        """The geometry of some of the views: a slice, indices or a mask."""
        return self.replace(angles_deg=self.angles_deg[view_indices(views, self.views)])

    __getitem__ = select

    def select_rows(self, start: int, stop: int) -> Self:
        """The geometry of the detector rows ``start`` to ``stop - 1``."""
        if self.rows is None:
            raise FewviewError("This scan is a single slice, so it has no rows to select.")
        whole = isinstance(start, Integral) and isinstance(stop, Integral)
        if not (whole and 0 <= start < stop <= self.rows):
            raise FewviewError(
                f"Rows {start} to {stop} are not within the scan's {self.rows} rows; give "
                f"whole numbers with 0 <= start < stop <= {self.rows}."
            )
        centre = {"centre_row": self.centre_row - start} if isinstance(self, ConeBeam) else {}
        return self.replace(rows=stop - start, **centre)

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed.

        ``axis_column`` and ``centre_row`` stay when the detector's size changes; give ``None`` for
        its new middle. A new ``pitch`` is in mm, unless ``unit`` is given too.
        """
        arguments = self._arguments()
        if unknown := sorted(changes.keys() - arguments.keys()):
            raise FewviewError(
                f"A {self.beam} beam has no {unknown[0]}; it has {', '.join(arguments)}."
            )
        if "pitch" in changes:
            arguments["unit"] = None
        if changes.get("rows", self.rows) is None:
            arguments["pitch"] = self.column_pitch
        return type(self)(**(arguments | changes))

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON; ``Geometry.from_dict`` reverses it."""
        plain = {name: np.asarray(value).tolist() for name, value in self._arguments().items()}
        return {"beam": self.beam, **plain}

    @staticmethod
    def from_dict(values: Mapping[str, Any]) -> "Geometry":
        """The geometry with a ``beam`` (parallel, fan or cone) and its constructor's arguments."""
        arguments = dict(values)
        beam = arguments.pop("beam", None)
        if not isinstance(beam, str) or beam not in BEAMS:
            raise FewviewError(f"beam must be one of {', '.join(BEAMS)}, not {beam!r}.")
        try:
            return BEAMS[beam](**arguments)
        except TypeError as error:
            raise FewviewError(f"These values do not describe a {beam} beam: {error}.") from error

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.beam, self.shape, self.pitch, self.axis_column))

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in self.to_dict().items() if name != "beam")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _default_width(self) -> int:
        return self.columns + (2 * math.ceil(off_centre(self) - 1e-6) if is_offset(self) else 0)

    def _middle_row_offset(self) -> float:
        return 0.0


class ParallelBeam(Geometry):
    """Parallel rays.

    Args:
        angles_deg: The angle of each view in degrees, in any order and at any spacing.
        columns: Detector columns.
        rows: Detector rows, for a stack of independent slices; ``None`` for a single slice.
        pitch: Detector pixel size in mm, one number or (row, column). Without it, lengths
            are in pixels.
        axis_column: The 0-based column on which the axis projects; by default the middle.
        unit: ``"mm"`` or ``"pixel"``; by default it follows from whether ``pitch`` is given.
    """

    beam = "parallel"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class DivergentBeam(Geometry):
    """Rays from a point source to a flat detector."""

    is_divergent = True

    source_to_axis: float
    source_to_detector: float
    tilt_deg: float

    def __init__(
        self,
        *,
        angles_deg: ArrayLike,
        columns: int,
        source_to_axis: float,
        source_to_detector: float,
        rows: int | None = None,
        pitch: Pitch = None,
        axis_column: float | None = None,
        tilt_deg: float = 0.0,
        unit: str | None = None,
    ) -> None:
        super().__init__(
            angles_deg=angles_deg,
            columns=columns,
            rows=rows,
            pitch=pitch,
            axis_column=axis_column,
            unit=unit,
        )
        vars(self).update(
            source_to_axis=checks.positive_number("source_to_axis", source_to_axis),
            source_to_detector=checks.positive_number("source_to_detector", source_to_detector),
            tilt_deg=checks.finite_number("tilt_deg", tilt_deg),
        )
        if self.source_to_detector < self.source_to_axis:
            raise FewviewError(
                f"source_to_detector ({self.source_to_detector:g}) is less than source_to_axis "
                f"({self.source_to_axis:g}); both start at the source, so are they swapped?"
            )
        if abs(self.tilt_deg) >= 45:
            raise FewviewError(f"tilt_deg must lie between -45 and 45, not {self.tilt_deg:g}.")

    @property
    def magnification(self) -> float:
        """How much larger an object on the axis appears on the detector."""
        return self.source_to_detector / self.source_to_axis

    def _default_width(self) -> int:
        # In a very wide fan, the corners of a grid as wide as the detector would hit the source.
        reach = self.source_to_detector * math.cos(math.radians(self.tilt_deg)) / self.column_pitch
        return max(1, min(super()._default_width(), int(1.3 * reach) - 2))


class FanBeam(DivergentBeam):
    """A fan of rays onto a flat detector; with ``rows``, a stack of independent fans.

    It takes the arguments of ``ParallelBeam``, and:

    Args:
        source_to_axis: Distance from the source to the rotation axis, in mm.
        source_to_detector: Distance from the source to the detector at ``axis_column``, in mm.
        tilt_deg: How far the detector is turned about ``axis_column`` in the plane of the fan,
            in the same sense as the angles.
    """

    beam = "fan"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ConeBeam(DivergentBeam):
    """A cone of rays onto a flat detector, on a circular orbit.

    It takes the arguments of ``FanBeam``, with ``rows`` required, and:

    Args:
        centre_row: The 0-based row in the plane of the source's orbit; by default the middle.
    """

    beam = "cone"
    has_independent_slices = False
    rows: int
    centre_row: float

    def __init__(
        self,
        *,
        angles_deg: ArrayLike,
        rows: int,
        columns: int,
        source_to_axis: float,
        source_to_detector: float,
        pitch: Pitch = None,
        axis_column: float | None = None,
        centre_row: float | None = None,
        tilt_deg: float = 0.0,
        unit: str | None = None,
    ) -> None:
        super().__init__(
            angles_deg=angles_deg,
            rows=checks.positive_count("rows", rows),
            columns=columns,
            source_to_axis=source_to_axis,
            source_to_detector=source_to_detector,
            pitch=pitch,
            axis_column=axis_column,
            tilt_deg=tilt_deg,
            unit=unit,
        )
        centre = (self.rows - 1) / 2 if centre_row is None else centre_row
        vars(self).update(centre_row=checks.finite_number("centre_row", centre))

    def _middle_row_offset(self) -> float:
        return (self.rows - 1) / 2 - self.centre_row


BEAMS: dict[str, type[Geometry]] = {kind.beam: kind for kind in (ParallelBeam, FanBeam, ConeBeam)}


def require_geometry(geometry: object) -> None:
    if not isinstance(geometry, Geometry):
        raise FewviewError(
            f"geometry must be a ParallelBeam, FanBeam or ConeBeam, not {type(geometry).__name__}."
        )


def goes_round(geometry: Geometry) -> bool:
    """Whether the views surround the object, with no gap of over a quarter of a turn."""
    ordered = np.sort(geometry.angles_deg % 360)
    return bool(np.diff(ordered, append=ordered[0] + 360).max() < _WIDEST_GAP_IN_A_TURN)


def off_centre(geometry: Geometry) -> float:
    """How many columns lie between the axis and the detector's middle."""
    return abs(geometry.axis_column - (geometry.columns - 1) / 2)


def is_offset(geometry: Geometry) -> bool:
    """Whether the detector stands aside, to see each half of the object in half of a turn."""
    return OFFSET_SHARE < off_centre(geometry) / geometry.columns <= 0.5 and goes_round(geometry)


def view_indices(views: Views, count: int) -> NDArray[np.intp]:
    """The indices that a slice, a list of indices or a mask picks from ``count`` views."""
    try:
        picked = np.arange(count)[views if isinstance(views, slice) else np.asarray(views)]
    except (IndexError, TypeError, ValueError) as error:
        if not isinstance(views, slice) and np.size(views) == 0:
            raise FewviewError("The selection is empty; keep at least one view.") from error
        raise FewviewError(
            f"Select views with a slice or whole numbers from 0 to {count - 1}: {error}."
        ) from error
    if picked.size == 0:
        raise FewviewError("The selection is empty; keep at least one view.")
    return np.atleast_1d(picked)


def _angle_list(angles_deg: ArrayLike) -> NDArray[np.float64]:
    try:
        angles = np.array(angles_deg, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise FewviewError("angles_deg must be a list of numbers, one per view.") from error
    if angles.size == 0:
        raise FewviewError("angles_deg is empty; a scan needs at least one view.")
    if angles.ndim == 0 or angles.size != max(angles.shape):
        raise FewviewError("angles_deg must be a list with one angle per view, in degrees.")
    if not np.isfinite(angles).all():
        raise FewviewError("angles_deg holds NaN or infinite values; give each view its angle.")
    angles = angles.ravel()
    angles.flags.writeable = False
    return angles
