import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import fewview as fv
from fewview.methods.parts.data_steps import rays_by_direction, visiting_order
from fewview.projectors.rays import plane_rays

ANGLES = st.lists(st.floats(-400, 400), min_size=1, max_size=30)


@given(ANGLES)
def test_every_view_is_visited_once(angles):
    assert sorted(visiting_order(np.array(angles), "spread")) == list(range(len(angles)))


def test_spread_views_follow_each_other_far_apart():
    angles = np.arange(0, 180, 2.0)
    steps = abs((np.diff(angles[visiting_order(angles, "spread")]) + 90) % 180 - 90)
    assert steps.min() > 45


@given(ANGLES, st.integers(1, 40))
def test_groups_hold_every_ray_once_and_share_a_direction(angles, count):
    fan = fv.FanBeam(
        angles_deg=angles, columns=21, pitch=9, source_to_axis=50, source_to_detector=100
    )
    groups = rays_by_direction(fan, count, "spread")
    assert sorted(np.concatenate([rays for _, rays in groups])) == list(range(len(angles) * 21))
    x, y = plane_rays(fan)[1].reshape(-1, 2).T
    for angle, rays in groups:
        off = (np.rad2deg(np.arctan2(-x[rays], y[rays])) - angle + 90) % 180 - 90
        assert abs(off).max() <= 180 / count + 1e-3
