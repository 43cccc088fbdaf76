"""Where the Fourier projector overtakes the spatial one: ``python benchmarks/projectors.py``."""

from scoreboard_cases import circle
from speed import noise
from timing import best_times, print_table

import fewview as fv
from fewview.projectors.fourier import FourierProjector

VIEWS = (60, 120, 240, 360, 480, 720, 1440)


def gain(width: int, views: int) -> str:
    """The spatial projector's time for a forward and an adjoint pass, over the Fourier one's."""
    geometry = fv.ParallelBeam(angles_deg=circle(views) / 2, columns=width)
    grid = geometry.default_grid()
    image = noise(grid.shape)
    both = fv.Projector(geometry, grid), FourierProjector(geometry, grid, quick=True)
    pairs = [lambda each=each: each.adjoint(each.forward(image)) for each in both]
    for warm_up in pairs:
        warm_up()
    spatial, fourier = best_times(*pairs, seconds=0.5)
    return f"{spatial / fourier:.2f}"


if __name__ == "__main__":
    print_table(
        ["Slice", *(f"{views} views" for views in VIEWS)],
        (
            [f"{width}²", *(gain(width, views) for views in VIEWS)]
            for width in (128, 256, 512, 1024, 2048)
        ),
    )
