import dask.array as da
import numpy as np
import pytest

import fewview as fv
from fewview.evaluation.profiles import line_profile

GRID = fv.Grid((20, 40), (1.0, 0.5), offset=(2, -1))
PLANE = np.add.outer(3 * GRID.coordinates(0), -GRID.coordinates(1)).astype(np.float32)


@pytest.mark.parametrize("image", [PLANE, da.from_array(PLANE, chunks=7)])
def test_a_path_over_a_plane(image):
    distances, values = line_profile(image, GRID, [(0, 0), (3, 4), (3, -2)])
    assert distances[-1] == pytest.approx(11)
    assert values == pytest.approx(distances, abs=1e-4)  # both legs climb by 1 per mm


def test_outside_the_image_there_is_no_value():
    distances, values = line_profile(PLANE, GRID, [(0, 0.1), (0, 20.1)])
    assert np.array_equal(np.isnan(values), distances > 8.9)


def test_a_line_needs_two_points_of_the_grid_s_axes():
    with pytest.raises(fv.FewviewError, match="two points"):
        line_profile(PLANE, GRID, [(0, 0, 0), (1, 1, 1)])
