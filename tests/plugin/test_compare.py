import csv

import numpy as np
import pytest
from qtpy.QtCore import Qt

import fewview as fv
from fewview import plugin
from fewview.plugin.layers.building import placement
from fewview.plugin.work import comparing


@pytest.fixture
def compare(viewer, dock):
    return dock("Compare")


@pytest.fixture
def expect(compare, qtbot):
    """Wait until the table has followed, and holds these values in a column."""

    def expect(column, values):
        def check():
            assert not compare.busy
            assert [row[column] for row in compare.table.rows] == pytest.approx(values, rel=1e-3)

        qtbot.waitUntil(check, timeout=20_000)

    return expect


def test_one_click_from_a_scan_to_a_table_of_three_methods(viewer, compare, load, press, expect):
    truth, _ = load(viewer)
    press(compare, compare.try_button)
    results = viewer.layers[2:]
    assert [layer.name.split(",")[0] for layer in results] == ["fbp", "sirt", "auto"]
    expect("psnr", [fv.metrics.compare(layer.data, truth.data)["psnr"] for layer in results])

    compare.curves.kind.value = "seconds"
    assert list(compare.curves.plot.chart.curves) == [layer.name for layer in results[1:]]
    press(compare, compare.side_by_side)
    truth.contrast_limits = (0.01, 0.05)
    assert viewer.canvas.grid.enabled
    assert all(layer.contrast_limits == [0.01, 0.05] for layer in results)
    press(compare, compare.side_by_side)
    truth.contrast_limits = (0, 0.1)
    assert results[0].contrast_limits == [0.01, 0.05]


def test_the_table_follows_layers_sorts_and_exports(viewer, compare, small, expect, tmp_path):
    truth, grid, _ = small
    plugin.add_image(viewer, truth, grid, "truth")
    near, far = (plugin.add_image(viewer, truth + step, grid) for step in (9.0, 10.0))
    expect("rmse", [9, 10])
    column = 1 + list(comparing.HEADINGS).index("rmse")
    compare.table.grid.sortByColumn(column, Qt.SortOrder.DescendingOrder)
    assert compare.table.grid.item(0, 0).text() == far.name
    near.data = truth + 2
    expect("rmse", [2, 10])
    viewer.layers.remove(far)
    near.name = "=1+1"
    expect("rmse", [2])
    compare.export_table(tmp_path / "table.csv")
    [row] = csv.DictReader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines())
    assert (row["layer"], float(row["rmse"])) == ("'=1+1", pytest.approx(2))


def test_regions_maps_and_other_grids(viewer, compare, press, expect, qtbot):
    grid = fv.Grid((20, 30), 0.5)
    ramp = np.add.outer(grid.coordinates(0), 2 * grid.coordinates(1)).astype(np.float32)
    wrong = ramp.copy()
    wrong[:10, :6] += 1
    plugin.add_image(viewer, ramp, grid, "truth")
    image = plugin.add_image(viewer, wrong, grid)
    expect("mae", [0.1])
    box = viewer.add_shapes([[[-0.5, -0.5], [9.5, 11.5]]], **placement(grid))
    compare.region.value = box
    expect("mae", [0.5])
    labels = viewer.add_labels(np.zeros(grid.shape, np.uint8), **placement(grid))
    compare.region.value = labels
    qtbot.waitUntil(lambda: "marks no voxel" in compare.notes.value)
    labels.data_setitem((np.array([0, 0, 0, 0]), np.array([5, 6, 7, 8])), 3)
    expect("mae", [0.25])

    press(compare, compare.difference)
    assert viewer.layers[-1].data == pytest.approx(wrong - ramp)
    press(compare, compare.local_ssim)
    assert viewer.layers[-1].data == pytest.approx(fv.metrics.ssim_map(wrong, ramp))

    compare.region.value = ""
    viewer.layers.remove(image)
    fine = fv.Grid((20, 20), 0.25, offset=(1, -2))
    values = np.add.outer(fine.coordinates(0), 2 * fine.coordinates(1)) + 3
    microns = {"scale": (250, 250), "translate": np.multiply(fine.origin, 1000)}
    viewer.add_image(values, units=("um", "um"), **microns)
    expect("rmse", [3])
    assert "resampled" in compare.notes.value


def test_volumes_are_measured_by_section_and_profiles_follow_the_line(
    viewer, compare, press, expect, qtbot, tmp_path
):
    grid = fv.Grid((5, 12, 21), (2.0, 1.0, 0.5))
    z, y, x = np.indices(grid.shape, dtype=np.float32)
    plugin.add_image(viewer, x + 100 * y, grid, "truth")
    image = plugin.add_image(viewer, x + 100 * y + z + 1, grid, "$\\bad{ <b>")
    compare.parts.value = comparing.SLICES
    expect("mae", [1, 2, 3, 4, 5])
    compare.parts.value = comparing.SECTIONS
    viewer.dims.set_point(0, grid.coordinates(0)[3])
    expect("mae", [4, 3, 3])

    press(compare, compare.curves.add_line)
    distances, values = compare.curves.plot.chart.curves[image.name]
    assert distances[-1] == pytest.approx(9)
    assert values == pytest.approx(np.arange(1, 20) + 604)
    line = viewer.layers[-1]
    # What napari's mouse handler does at each step of a drag.
    line._data_view.shift(0, np.array([-2.0, 0.0]))
    line.refresh()
    qtbot.waitUntil(
        lambda: compare.curves.plot.chart.curves[image.name][1][0] == pytest.approx(405)
    )

    for name, start in (("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.csv", b"\xef\xbb\xbf")):
        compare.curves.export_plot(tmp_path / name)
        compare.job.wait()
        assert (tmp_path / name).read_bytes().startswith(start)
