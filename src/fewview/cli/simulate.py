"""fewview simulate"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from fewview.cli import console
from fewview.cli.flags import RUNNING, Flag, Group, Json, Overwrite, Values, running_as, with_groups
from fewview.io.reading import read_image
from fewview.io.writing import check_destination, write, write_image
from fewview.model import checks
from fewview.model.errors import FewviewError
from fewview.model.grid import Grid
from fewview.pipeline.images import ImageFile
from fewview.pipeline.simulating import Simulation, phantom_grid
from fewview.simulation.hounsfield import WATER
from fewview.simulation.phantoms import PHANTOMS

PHANTOM = Group(
    "Phantom",
    {
        "voxels": Flag(int, "Voxels across; by default 256, or 96 for a cone beam.", "N"),
        "slices": Flag(int, "Make a volume of this many slices.", "N"),
        "voxel_size": Flag(float, "By default the phantom has its natural size.", "MM"),
    },
)
DETECTOR = Group(
    "Detector (by default it sees the whole object)",
    {
        "columns": Flag(int, "Detector columns.", "N"),
        "rows": Flag(int, "Detector rows, for a cone beam.", "N"),
        "pitch": Flag(float, "The detector's pixel size.", "MM"),
        "source_to_axis": Flag(float, "From the source to the rotation axis.", "MM"),
        "source_to_detector": Flag(float, "From the source to the detector.", "MM"),
    },
)


def command(arguments: Sequence[str]) -> Callable[..., Any]:
    return with_groups(
        simulate, phantom=PHANTOM, detector=DETECTOR, running=RUNNING.only("threads")
    )


def simulate(
    subject: Annotated[
        str, typer.Argument(help=f"An image or a volume, or one of {', '.join(PHANTOMS)}.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .tif, .h5 or .zarr file.")],
    *,
    beam: Annotated[
        Literal["parallel", "fan", "cone"], typer.Option(help="The beam.")
    ] = "parallel",
    views: Annotated[int, typer.Option(metavar="N", help="Evenly spaced views.")] = 60,
    arc: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="By default 180 if parallel, else 360.")
    ] = None,
    photons: Annotated[
        float | None, typer.Option(metavar="X", help="Counts in the open beam, for Poisson noise.")
    ] = None,
    noise: Annotated[
        float, typer.Option(metavar="X", help="Gaussian noise, over the largest line integral.")
    ] = 0.0,
    seed: Annotated[int, typer.Option(metavar="N", help="The noise's seed.")] = 0,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also save the attenuation that was scanned."),
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    phantom: Values,
    detector: Values,
    running: Values,
) -> None:
    """Scan a phantom with exact line integrals, or an image with the projector.

    Example: fewview simulate shepp-logan -o scan.tif --views 20 --photons 1e5 --truth truth.tif
    """
    for path in filter(None, (output, truth)):
        check_destination(path.expanduser())
    inputs = console.files_of(None if subject in PHANTOMS else Path(subject))
    console.require_free([output, truth], overwrite, inputs)
    file = None if subject in PHANTOMS else _image_file(subject, phantom)
    water = WATER if file is not None and file.hounsfield else None
    wanted = Simulation(
        name=Path(subject).name,
        image=None if file is None else lambda: read_image(subject)[0],
        grid=_phantom_grid(subject, beam, phantom) if file is None else file.grid,
        water=water,
        beam=beam,
        views=views,
        arc=arc,
        detector=detector,
        photons=photons,
        noise=noise,
        seed=seed,
    )
    with running_as(running):
        write(output, wanted.scan())
        if truth is not None:
            write_image(truth, wanted.truth, wanted.centred)
    geometry = wanted.geometry
    values = {"output": str(output), "truth": truth, "beam": beam, "shape": geometry.shape}
    text = f"Wrote {output}: a {beam}-beam scan of {console.shape_text(geometry.shape)}."
    if water:
        text = f"The image is in HU, and was converted with water at {water} per mm.\n{text}"
    console.emit(as_json, values, text)


def _image_file(subject: str, phantom: Values) -> ImageFile:
    if not Path(subject).expanduser().exists():
        raise FewviewError(f"{subject} is no file, nor one of the phantoms {', '.join(PHANTOMS)}.")
    if phantom:
        flag = next(iter(phantom)).replace("_", "-")
        raise FewviewError(f"--{flag} is for phantoms, as a file has its own voxels; leave it out.")
    return ImageFile.open(subject)


def _phantom_grid(name: str, beam: str, given: Values) -> Grid:
    voxels = checks.positive_count("voxels", given.get("voxels", 96 if beam == "cone" else 256))
    slices = given.get("slices", voxels if beam == "cone" else None)
    shape = (voxels, voxels) if slices is None else (slices, voxels, voxels)
    return phantom_grid(name, shape, given.get("voxel_size"))
