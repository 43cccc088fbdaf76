"""A scan as its file holds it, before anything is corrected or assumed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fewview.io.angles import AngleList
from fewview.model.errors import FewviewError


@dataclass(frozen=True, eq=False, kw_only=True)
class RawScan:
    """Frames and whatever their file says about them.

    Attributes:
        frames: In the file's own values and type; a Dask array if large. The axes are
            (view, column) or (view, row, column), unless ``keywords`` has a ``view_axis``.
        flat: Open-beam frames stacked on a first axis, or None.
        dark: Dark frames stacked on a first axis, or None.
        keywords: The keywords of ``read_scan`` that the file states, such as ``beam``,
            ``angles_deg``, ``pitch`` and ``counts``.
        provenance: The source's name, and any ``notes`` on what the reader assumed.
        problems: For a keyword that the file states in an unusable way, the sentence that says so.
        angle_list: The file's angles as written, before their unit and their count are settled.
    """

    frames: Any
    flat: Any = None
    dark: Any = None
    keywords: Mapping[str, Any] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    problems: Mapping[str, str] = field(default_factory=dict)
    angle_list: AngleList | None = None

    def noted(self, *notes: str) -> "RawScan":
        """A copy with further sentences in ``provenance["notes"]``."""
        if not notes:
            return self
        earlier = self.provenance.get("notes", [])
        return replace(self, provenance={**self.provenance, "notes": [*earlier, *notes]})

    def with_angle_file(self, candidates: Sequence[Path]) -> "RawScan":
        """A copy with the angles of the only file, or with the reason why there are none."""
        if not candidates:
            return self
        if len(candidates) > 1:
            listed = ", ".join(sorted(path.name for path in candidates))
            problem = f"There are several angle lists ({listed}); give the right one as angles_deg."
            return replace(self, problems={"angles_deg": problem})
        try:
            angles = AngleList.of(candidates[0])
        except FewviewError as error:
            return replace(self, problems={"angles_deg": str(error)})
        return replace(
            self, angle_list=angles, provenance={**self.provenance, "angles": angles.name}
        )
