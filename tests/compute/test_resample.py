import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fewview as fv
from fewview.compute.resample import overlap, resample, same_voxels


def plane(grid):
    return np.add.outer(3 * grid.coordinates(0), -grid.coordinates(1)).astype(np.float32)


@given(size=st.floats(0.1, 0.5), shift=st.floats(-1, 1))
def test_smaller_voxels_interpolate_a_plane(size, shift):
    grid, fine = fv.Grid((20, 30), (1.0, 0.5)), fv.Grid((9, 12), size, offset=(shift, -shift))
    assert resample(plane(grid), grid, fine) == pytest.approx(plane(fine), abs=0.01)


def test_larger_voxels_take_the_mean():
    volume = np.random.default_rng(0).random((4, 9, 10), np.float32)
    coarse = resample(volume, fv.Grid(volume.shape, 1.0), fv.Grid((1, 3, 5), (4.0, 3.0, 2.0)))
    assert coarse == pytest.approx(volume.reshape(1, 4, 3, 3, 5, 2).mean(axis=(1, 3, 5)))


def test_a_part_lands_where_it_lies():
    grid = fv.Grid((8, 11), 0.3)
    image, part = plane(grid), np.s_[2:5, 6:10]
    assert overlap(grid, grid[part]) == part
    expected = np.zeros_like(image)
    expected[part] = image[part]
    assert resample(image[part], grid[part], grid) == pytest.approx(expected)


def test_rounded_sizes_are_the_same_voxels_and_a_shift_is_not():
    grid = fv.Grid((512, 512), 0.1483223173)
    assert same_voxels(grid, fv.Grid((512, 512), 0.148322))
    assert not same_voxels(grid, fv.Grid((512, 512), 0.148322, offset=(0, 0.01)))


def test_grids_that_share_nothing_are_refused():
    with pytest.raises(fv.FewviewError, match="do not overlap"):
        overlap(fv.Grid((4, 4)), fv.Grid((4, 4), offset=(0, 9)))
    with pytest.raises(fv.FewviewError, match="volume"):
        overlap(fv.Grid((4, 4)), fv.Grid((4, 4, 4)))
