"""Test objects, ready-made scans of them, and Hounsfield units."""

from fewview.simulation.ellipses import Ellipse, EllipsePhantom
from fewview.simulation.hounsfield import from_hounsfield, to_hounsfield
from fewview.simulation.phantoms import abdomen, ellipses, forbild, shepp_logan
from fewview.simulation.samples import sample

__all__ = [
    "Ellipse",
    "EllipsePhantom",
    "abdomen",
    "ellipses",
    "forbild",
    "from_hounsfield",
    "sample",
    "shepp_logan",
    "to_hounsfield",
]
