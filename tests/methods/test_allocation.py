import tracemalloc

import numpy as np
import pytest

import fewview as fv


@pytest.mark.parametrize("method", ["tv", "sirt", "cgls"])
@pytest.mark.parametrize(("beam", "rows"), [("fan", None), ("fan", 3), ("fan", 16), ("cone", 16)])
def test_an_iteration_allocates_neither_an_image_nor_a_sinogram(method, beam, rows):
    values = {"beam": beam, "angles_deg": np.arange(0, 360, 3), "rows": rows, "columns": 128}
    geometry = fv.Geometry.from_dict(values | {"source_to_axis": 500, "source_to_detector": 700})
    scan = fv.Scan(np.random.default_rng(0).random(geometry.shape), geometry)
    steps = iter(fv.Reconstruction(scan, method, iterations=6))
    while next(steps).fraction < 0.3:
        pass
    tracemalloc.start()
    next(steps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scan.data.nbytes / (rows or 1)
