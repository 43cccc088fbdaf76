import dask.array as da
import numpy as np
import pytest

import fewview as fv
from fewview.phantoms import Ellipse, EllipsePhantom


@pytest.fixture(scope="session")
def beam():
    """Makes a geometry whose detector is 128 mm wide on the axis."""

    def make(kind, views, span=360, columns=128, **changes):
        values = {"angles_deg": 17 + np.arange(views) * span / views, "pitch": 128 / columns}
        if kind != "parallel":
            values |= {"source_to_axis": 200, "source_to_detector": 400, "pitch": 256 / columns}
        if kind == "cone":
            values["rows"] = 48
        return fv.Geometry.from_dict({"beam": kind, "columns": columns} | values | changes)

    return make


@pytest.fixture(scope="session")
def body():
    """Makes an off-centre phantom of some width in mm, with line integrals up to about 3."""

    def make(width=100, name="abdomen"):
        centred = fv.phantoms.ellipses(name, fv.Grid((width,) * 3), physical=True)
        return EllipsePhantom(
            Ellipse(e.value / 2, np.add(e.centre, (5, -3, 0)), e.semi_axes, e.angle_deg, e.cuts)
            for e in centred.ellipses
        )

    return make


@pytest.fixture(scope="session")
def lazily():
    """The same scan as a Dask array, in chunks that cut every axis unevenly."""
    return lambda scan: scan.replace(data=da.from_array(scan.data, (31, 19, 70)[: scan.data.ndim]))
