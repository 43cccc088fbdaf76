"""What a reader is asked to open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fewview.model.errors import FewviewError


@dataclass(frozen=True)
class Source:
    """A path, whether its data stay on disk (None: if large), and which part is wanted."""

    path: Path
    lazy: bool | None = None
    dataset: str | int | None = None

    def choose(self, things: str, names: Sequence[str], likely: Sequence[str] | None = None) -> str:
        """The one of ``names`` that ``dataset`` asks for, or else the only likely one."""
        if self.dataset is None:
            options = likely or names
            if len(options) == 1:
                return options[0]
            cause = f"holds {len(options)} {things}"
        else:
            if (wanted := str(self.dataset).strip("/")) in names:
                return wanted
            options, cause = names, f"has no {wanted!r} among its {things}"
        listed = ", ".join(options[:8]) + (", ..." if len(options) > 8 else "")
        raise FewviewError(f"{self.path.name} {cause} ({listed}); choose one with dataset.")

    def choose_index(self, shape: Sequence[int]) -> tuple[int, ...]:
        """The place along leading axes of this shape; ``dataset`` counts through all of them."""
        picked = self.choose("channels or time points", [*map(str, range(math.prod(shape)))])
        return tuple(map(int, np.unravel_index(int(picked), shape)))
