"""MATLAB files."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from fewview.io import helsinki
from fewview.io.raw import RawScan
from fewview.io.record import Kind
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid


def identify(path: Path) -> Kind | None:
    names = [name for name, *_ in scipy.io.whosmat(path)]
    return "scan" if any(name.startswith("CtData") for name in names) else "image"


def read_raw(path: Path, lazy: bool | None) -> RawScan:
    for value in scipy.io.loadmat(path, simplify_cells=True).values():
        if helsinki.is_scan(value):
            return helsinki.raw_scan(value)
    raise FewviewError(f"{path.name} holds no scan; open it with read_image.")


def read_image(path: Path, lazy: bool | None) -> tuple[Any, Grid]:
    for name, value in scipy.io.loadmat(path, simplify_cells=True).items():
        if np.ndim(value) == 2:
            return np.ascontiguousarray(value), helsinki.image_grid(name, value.shape)
    raise FewviewError(f"{path.name} holds no image; open it with read_scan.")
