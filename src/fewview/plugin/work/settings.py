"""A dock's request as a settings file for the command line."""

from pathlib import Path
from typing import Any

import numpy as np

from fewview.io.settings import Settings, write_settings
from fewview.io.writing import write_image
from fewview.model.grid import Grid
from fewview.plugin.work.origins import lacks_axis
from fewview.plugin.work.request import Request
from fewview.plugin.work.setting_up import SetUp, set_up_behind
from fewview.preparation.chain import Preparation


def save_settings(path: Path, request: Request) -> None:
    """Flats, darks and priors that are layers are saved beside the file, which names them.

    The choice of slices is left out: what was tried on one slice is meant for the whole scan.
    """
    set_up = set_up_behind(request.scan) or SetUp.of(request.scan)
    reading = dict(set_up.resolved().keywords)
    for name in ("flat", "dark"):
        if np.ndim(frames := reading.get(name, 0)):
            frames = np.atleast_2d(frames)
            reading[name] = _beside(path, name, frames, Grid(frames.shape))
    priors = [
        _beside(path, f"prior{number}", prior.on(request.whole_in_viewer()), request.whole_grid)
        for number, prior in enumerate(request.priors, 1)
    ]
    views = request.plan.views
    # The command line searches for an unknown axis unless it is told where it is.
    middle = lacks_axis(request.scan) and not request.seeks_axis
    settings = Settings(
        reading=reading,
        preparation=Preparation(**set_up.preparation),
        geometry={"axis_column": request.plan.geometry.axis_column} if middle else {},
        views=views and (len(views) if isinstance(request.views, int) else views),
        grid=None
        if request.whole_grid == request.scan.geometry.default_grid()
        else request.whole_grid,
        method=request.method,
        parameters=request.parameters,
        priors=priors,
    )
    write_settings(path, settings)


def _beside(path: Path, role: str, image: Any, grid: Grid) -> str:
    target = path.absolute().with_name(f"{path.stem}.{role}.tif")
    write_image(target, image, grid)
    return str(target)
