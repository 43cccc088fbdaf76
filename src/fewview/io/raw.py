"""A scan as its file holds it, before anything is corrected or assumed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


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
    """

    frames: Any
    flat: Any = None
    dark: Any = None
    keywords: Mapping[str, Any] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    problems: Mapping[str, str] = field(default_factory=dict)
