import json
import threading

import numpy as np
import pytest

import fewview as fv
from fewview.compute.threads import Cancelled, cancellable
from fewview.prepare import Preparation

EVERYTHING = Preparation(
    reverse=True,
    repair_pixels=True,
    subtract_air=True,
    air_per_view=True,
    remove_rings=True,
    beam_hardening=0.05,
    find_axis=True,
    first_column=4,
    last_column=123,
    binning=2,
    arc_stop=220,
    views=10,
    padding=0.1,
)


@pytest.mark.parametrize("kind", ["fan", "cone"])
def test_a_lazy_scan_stays_lazy_and_gives_the_same(beam, body, lazily, kind):
    true = beam(kind, 90, axis_column=60.5)
    scan = fv.simulate(body(), true, photons=1e4)
    scan = scan.with_geometry(angles_deg=-true.angles_deg, axis_column=None)
    original, stages = scan.data.copy(), []
    eager = EVERYTHING.apply(scan, lambda fraction, stage: stages.append(fraction))
    lazy = EVERYTHING.apply(lazily(scan))
    assert lazy.is_lazy
    np.testing.assert_allclose(lazy.load().data, eager.data, atol=1e-4)
    np.testing.assert_array_equal(scan.data, original)
    assert (eager.geometry.views, eager.geometry.columns) == (10, 72)
    for each in (lazy, eager):
        assert each.geometry.axis_column == pytest.approx((60.5 - 4 - 0.5) / 2 + 6, abs=0.1)
    assert len(json.loads(json.dumps(eager.provenance))["preparation"]) == len(stages) == 10


def test_the_default_does_nothing(beam, body):
    scan = fv.simulate(body(), beam("fan", 3))
    assert Preparation().apply(scan) is scan


def test_choices_survive_json():
    assert Preparation(**json.loads(EVERYTHING.model_dump_json())) == EVERYTHING


def test_it_can_be_cancelled(beam, body):
    stop = threading.Event()
    with cancellable(stop), pytest.raises(Cancelled):
        EVERYTHING.apply(fv.simulate(body(), beam("fan", 30)), lambda *_: stop.set())


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"binning": 0}, "binning"),
        ({"rings": True}, "no choice rings"),
        ({"first_row": 5, "last_row": 2}, "last_row"),
    ],
)
def test_bad_input_is_named(choices, message):
    with pytest.raises(fv.FewviewError, match=message):
        Preparation(**choices)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"arc_start": 200}, "arc_start .* from 17° to 167°"),
        ({"arc_stop": 10}, "arc_stop .* from 17° to 167°"),
        ({"arc_start": 30, "reverse": True}, "arc_start .* from -167° to -17°"),
        ({"last_column": 128}, "last_column must be at most 127"),
        ({"first_column": 128}, "first_column must be at most 127"),
    ],
)
def test_a_limit_beyond_the_scan_is_named(beam, choices, message):
    geometry = beam("parallel", 6, 180)
    with pytest.raises(fv.FewviewError, match=message):
        Preparation(**choices).apply(fv.Scan(np.ones(geometry.shape), geometry))
