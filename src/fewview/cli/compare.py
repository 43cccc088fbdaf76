"""fewview compare"""

import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from fewview.cli import console
from fewview.cli.flags import Json, Overwrite, Values
from fewview.compute.memory import require_memory
from fewview.compute.resample import overlap, same_voxels
from fewview.evaluation import metrics
from fewview.io.csv_table import write_table
from fewview.pipeline.images import ImageFile

_VOLUMES_HELD = 6


def command(arguments: Sequence[str]) -> Callable[..., Any]:
    return compare


def compare(
    images: Annotated[list[Path], typer.Argument(help="The images or volumes to measure.")],
    reference: Annotated[Path, typer.Argument(help="The ground truth, or a full-view image.")],
    mask: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Measure only where this image is not 0.")
    ] = None,
    sections: Annotated[
        bool, typer.Option("--sections", help="Also measure a volume's three middle sections.")
    ] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also write the table as CSV.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Measure images against a reference: RMSE, MAE, PSNR, SSIM, UQI and relative error.

    An image on another grid is resampled onto the reference's, and HU become attenuation.
    """
    images = console.expanded(images)
    console.require_free([output], overwrite, console.files_of(*images, reference, mask))
    truth = ImageFile.open(reference)
    require_memory(4 * _VOLUMES_HELD * math.prod(truth.grid.shape), "The comparison")
    rows = [row for path in images for row in _rows(path, truth, mask, sections)]
    if output is not None:
        write_table(output, rows)
    console.emit(as_json, rows, console.table(rows))


def _rows(path: Path, reference: ImageFile, mask: Path | None, sections: bool) -> list[Values]:
    image = ImageFile.open(path, reference.grid)
    grid = reference.grid[overlap(reference.grid, image.grid)]
    if not same_voxels(image.grid, reference.grid):
        warnings.warn(f"{path.name} was resampled onto the reference's voxels.", stacklevel=2)
    values, truth = image.on(grid), reference.on(grid)
    region = None if mask is None else ImageFile.open(mask, reference.grid).on(grid) != 0
    scores = metrics.compare(values, truth, mask=region)
    if not sections:
        return [{"image": str(path), **scores}]
    parts = {"volume": scores, **metrics.compare_sections(values, truth, mask=region)}
    return [{"image": str(path), "section": name, **part} for name, part in parts.items()]
