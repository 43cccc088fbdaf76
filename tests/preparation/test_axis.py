import dask.array as da
import numpy as np
import pytest

import fewview as fv
from fewview.phantoms import Ellipse, EllipsePhantom
from fewview.preparation.axis import with_found_axis
from fewview.prepare import axis_sweep, choose_views

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("kind", "views", "span", "width", "axis"),
    [
        ("parallel", 180, 180, 80, 50.3),
        ("parallel", 20, 180, 80, 71.8),
        ("parallel", 15, 360, 80, 55.6),
        ("parallel", 180, 180, 190, 70.2),
        ("parallel", 30, 180, 190, 58.4),
        ("parallel", 121, 360, 190, 108.7),
        ("parallel", 180, -180, 24, 22.4),
        ("fan", 15, 360, 80, 57.3),
        ("fan", 150, 220, 80, 69.1),
        ("fan", 24, 180, 80, 60.6),
        ("fan", 181, -360, 170, 20.2),
        ("cone", 25, 360, 80, 68.4),
        ("cone", 90, 220, 170, 59.9),
    ],
)
def test_the_axis_of_a_noisy_scan_with_an_offset_of_air(beam, body, kind, views, span, width, axis):
    scan = fv.simulate(body(width), beam(kind, views, span, axis_column=axis), photons=2e4)
    scan = scan.replace(data=scan.data + 0.4).with_geometry(axis_column=None)
    assert fv.find_axis(scan) == pytest.approx(axis, abs=0.3)


def test_order_units_tilt_and_a_dead_column_do_not_matter(beam, body):
    scan = fv.simulate(body(), beam("fan", 120, axis_column=58.3, tilt_deg=5), photons=2e4)
    data = 1e4 * scan.data
    data[:, 80] = 1e5
    scan = scan.replace(data=data).select(np.random.default_rng(0).permutation(120))
    assert fv.find_axis(scan.with_geometry(axis_column=0)) == pytest.approx(58.3, abs=0.1)


def test_two_opposite_views_are_enough(beam, body):
    scan = fv.simulate(body(), beam("parallel", 2, axis_column=59.3))
    assert fv.find_axis(scan) == pytest.approx(59.3, abs=0.1)


@pytest.mark.parametrize("kind", ["parallel", "cone"])
def test_an_object_that_misses_the_middle_rows(beam, kind):
    ball = EllipsePhantom([Ellipse(0.05, (12, -7, 15), (20, 12, 6), 30)])
    scan = fv.simulate(ball, beam(kind, 90, rows=48, axis_column=70.4), photons=2e4)
    assert fv.find_axis(scan) == pytest.approx(70.4, abs=0.2)


def test_most_of_a_lazy_scan_is_never_read(beam, body):
    scan = fv.simulate(body(), beam("parallel", 1500, 180, rows=4, axis_column=61.2))
    read = set()

    def note(block, block_id=None):
        read.add(block_id)
        return block

    frames = da.from_array(scan.data, (1, -1, -1)).map_blocks(note, meta=scan.data[:0])
    assert fv.find_axis(scan.replace(data=frames)) == pytest.approx(61.2, abs=0.1)
    assert len(read) < 220


def test_scans_that_cannot_tell_say_so(beam, body):
    with pytest.raises(fv.FewviewError, match="cover"):
        fv.find_axis(fv.simulate(body(), beam("fan", 60, np.pi)))
    with pytest.raises(fv.FewviewError, match="uniform"):
        fv.find_axis(fv.Scan(np.ones((30, 48, 128)), beam("cone", 30)))
    with pytest.warns(UserWarning, match="axis sweep"):
        fv.find_axis(fv.simulate(body(), beam("parallel", 10, 140, columns=32)))
    with pytest.warns(UserWarning, match="wider than the beam"):
        fv.find_axis(fv.simulate(body(190), beam("fan", 10, 180, columns=32)))


@pytest.mark.parametrize(("kind", "axis"), [("parallel", 1.4), ("fan", 60.7)])
def test_an_axis_at_the_very_edge(beam, body, kind, axis):
    scan = fv.simulate(body(170), beam(kind, 90, columns=64, axis_column=axis), photons=5e4)
    assert fv.find_axis(scan.with_geometry(axis_column=None)) == pytest.approx(axis, abs=0.25)


def test_the_middle_is_kept_where_the_data_cannot_tell(beam, body):
    geometry = beam("parallel", 60, 180, columns=64, axis_column=27)
    air = fv.Scan(np.random.default_rng(0).normal(0, 0.01, geometry.shape), geometry)
    featureless = EllipsePhantom([Ellipse(0.002, (9, 3), (500, 480))])
    beside = beam("parallel", 60, columns=64, axis_column=-9)
    for scan in (
        air,
        fv.simulate(featureless, geometry, photons=2e4),
        fv.simulate(body(170), beside, photons=2e4),
    ):
        with pytest.warns(UserWarning, match="cannot be told.*middle is kept"):
            assert fv.find_axis(scan) == 31.5
    with pytest.warns(UserWarning, match="no object stands out"):
        assert not with_found_axis(air).provenance.axis_known


def test_the_sweep_is_truest_at_the_axis(beam, body):
    scan = fv.simulate(body(), beam("cone", 90, axis_column=60.5)).with_geometry(axis_column=None)
    sweep = axis_sweep(scan, row=23)
    errors = np.abs(sweep.images - body().render(sweep.grid, 2)).mean(axis=(1, 2))
    assert sweep.columns[errors.argmin()] == 60.5
    with pytest.raises(fv.FewviewError, match="row"):
        axis_sweep(scan, row=48)
    with pytest.raises(fv.FewviewError, match="must be a Grid"):
        axis_sweep(scan, grid=(32, 32))


WALNUT = {"source_to_axis": 110, "source_to_detector": 300, "pitch": 0.35}


@pytest.mark.parametrize(
    ("path", "keywords", "axis"),
    [
        ("tooth/tooth.h5", {}, 295.8),
        ("tiff_folder/repacked_nxtomo.nx", {}, 85.8),
        ("walnut/walnut_sinogram.png", {"angles_deg": np.arange(120) * 3, **WALNUT}, 162.75),
        ("htc2022/htc2022_ta_full.mat", {}, 279.3),
        ("htc2022/htc2022_tb_full.mat", {}, 279.3),
    ],
)
def test_measured_scans(data_dir, path, keywords, axis):
    scan = fv.read_scan(data_dir / path, **keywords)
    assert fv.find_axis(scan) == pytest.approx(axis, abs=0.3)
    assert fv.find_axis(choose_views(scan, 30)) == pytest.approx(axis, abs=0.3)
