"""napari, opened on a sample that is being reconstructed."""

from typing import Any

from fewview.plugin.widgets.docking import PLUGIN, open_dock


def start_demo(viewer: Any, sample: str = "head-2d") -> Any:
    """Load the sample, and press Reconstruct. Returns the dock."""
    viewer.open_sample(PLUGIN, sample)
    dock = open_dock(viewer, "Reconstruct")
    dock.run()
    return dock


def show_demo(sample: str = "head-2d") -> None:
    """Open the window, and return when the user closes it."""
    import napari

    start_demo(napari.Viewer(title="FewView"), sample)
    napari.run()
