"""One click to each section of a volume, or to 3D."""

from functools import partial
from typing import Any

from magicgui.widgets import Container

from fewview.plugin.layers.display import show_section
from fewview.plugin.widgets.fields import button
from fewview.plugin.widgets.layout import row

_HELP = {
    "xy": "Slices across the rotation axis (transaxial).",
    "xz": "Sections along the axis, from the front (coronal).",
    "yz": "Sections along the axis, from the side (sagittal).",
    "3d": "The selected volume, rendered in 3D.",
}


def section_buttons(dock: Any) -> Container:
    def show(section: str) -> None:
        dock.attempt(partial(show_section, dock.viewer, section))

    return row(*(button(name.upper(), partial(show, name), tip) for name, tip in _HELP.items()))
