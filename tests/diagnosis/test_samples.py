import pytest

import fewview as fv
from fewview.simulation.samples import SAMPLES


@pytest.mark.parametrize("name", SAMPLES)
def test_no_sample_raises_an_alarm(name):
    """The skull of head-3d is a thin wall that stays on one pixel for several views."""
    assert fv.check(fv.phantoms.sample(name).scan) == []
