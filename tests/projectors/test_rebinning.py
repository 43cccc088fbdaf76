import numpy as np
import pytest

import fewview as fv
from fewview.projectors.rebinning import rebin_to_parallel


@pytest.mark.parametrize("angles", [np.arange(0, 360, 1.5), np.arange(100, -130, -1.0)])
@pytest.mark.parametrize("rows", [None, 2])
def test_a_rebinned_fan_has_the_exact_parallel_line_integrals(angles, rows):
    fan = fv.FanBeam(
        angles_deg=angles,
        columns=200,
        rows=rows,
        pitch=1.0,
        source_to_axis=150,
        source_to_detector=260,
        axis_column=103.4,
        tilt_deg=2,
    )
    phantom = fv.phantoms.ellipses("abdomen", fv.Grid((80, 96), 1.0))
    data, parallel = rebin_to_parallel(phantom.project(fan), fan)
    exact = phantom.project(parallel)
    assert np.linalg.norm(data - exact) < 0.008 * np.linalg.norm(exact)
