"""What ``tv`` and ``auto`` need in order to treat a slab as they treat the whole volume."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fewview.methods.framework import Slabs
from fewview.model.geometry import Geometry
from fewview.model.grid import Grid


@dataclass(frozen=True, kw_only=True)
class MultigridSlabs(Slabs):
    """For a method that starts on coarser grids, and may widen its grid to hold the object.

    Attributes:
        whole_object: Whether it widens the grid unless it is told otherwise. If not, it still does
            for an object that is longer than the grid in a cone beam.
        iterations: Its default number of iterations on a volume, before any widening.
        sample: The rows and slices on which it chooses its parameters, from each row's sum.
    """

    whole_object: bool
    iterations: Callable[[Geometry, Grid], int]
    sample: Callable[[Geometry, Grid, np.ndarray], tuple[range, Geometry, Grid]] | None = None
