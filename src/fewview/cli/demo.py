"""fewview demo"""

import itertools
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

import fewview as fv
from fewview.cli import console
from fewview.cli.flags import Json
from fewview.io.atomic import atomic_path
from fewview.model.checks import Array
from fewview.model.errors import FewviewError
from fewview.simulation.samples import SAMPLES


def command(arguments: Sequence[str]) -> Callable[..., Any]:
    return demo


def demo(
    sample: Annotated[str, typer.Argument(help=f"One of {', '.join(SAMPLES)}.")] = "head-2d",
    window: Annotated[
        bool, typer.Option(help="Open napari, where there is a display and a Qt binding.")
    ] = True,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Where the files go when there is no window.")
    ] = Path("fewview-demo"),
    as_json: Json = False,
) -> None:
    """Reconstruct a sample from few views: in napari, or else to a TIFF and a PNG, with metrics."""
    if sample not in SAMPLES:
        raise FewviewError(f"There is no sample {sample!r}; choose from {', '.join(SAMPLES)}.")
    if window and not as_json and _can_show():
        from fewview.plugin.demo import show_demo

        show_demo(sample)
        return
    output = output.expanduser()
    output.mkdir(parents=True, exist_ok=True)
    with console.progress_bar() as report:
        report(0.0, "Scanning")
        truth, grid, scan = fv.phantoms.sample(sample)
        run = fv.Reconstruction(scan, grid=grid)
        for progress in run:
            report(progress.fraction, progress.stage or "Reconstructing")
        images = {"fbp": fv.reconstruct(scan, "fbp", grid=grid).image, "auto": run.result().image}
    rows = [{"method": name, **fv.metrics.compare(image, truth)} for name, image in images.items()]
    tiff, png = _unused_names(output, sample)
    fv.write(tiff, run.result())
    titled = {f"{row['method']}: {row['psnr']:.1f} dB": images[str(row["method"])] for row in rows}
    _draw(png, SAMPLES[sample].title, {"truth": truth, **titled})
    text = f"{SAMPLES[sample].title}\n{console.table(rows)}\nWrote {tiff} and {png}."
    console.emit(as_json, {"sample": sample, "metrics": rows, "tiff": tiff, "png": png}, text)


def _can_show() -> bool:
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        return False
    if not any(map(find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        advice = 'A window needs a Qt binding; get one with pip install "napari-fewview[all]".'
        warnings.warn(advice, stacklevel=2)
        return False
    return True


def _unused_names(folder: Path, sample: str) -> tuple[Path, Path]:
    for number in itertools.count(1):
        stem = sample if number == 1 else f"{sample}-{number}"
        tiff, png = folder / f"{stem}.tif", folder / f"{stem}.png"
        if not (tiff.exists() or png.exists()):
            break
    return tiff, png


def _draw(path: Path, title: str, images: Mapping[str, Array]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(images), 4.5), layout="constrained")
    figure.suptitle(title)
    for axes, (name, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        section = image if image.ndim == 2 else image[len(image) // 2]
        axes.imshow(section, cmap="gray", vmin=0, vmax=0.6 * images["truth"].max())
        axes.set_title(name)
        axes.set_axis_off()
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=100)
