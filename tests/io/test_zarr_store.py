import dataclasses
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zarr
from skimage.measure import block_reduce

import fewview as fv
from fewview.io.formats import zarr_store
from fewview.io.formats.ome_zarr import open_level, read_levels
from fewview.io.reading import identify
from fewview.io.saved import Saved
from fewview.io.source import Source
from fewview.io.writing import write_image


def test_slabs_from_several_workers_resume_and_stay_closed_until_complete(tmp_path, result):
    path, grid = tmp_path / "large.zarr", fv.Grid((6, 70, 1030), 0.5)
    volume = np.random.default_rng(0).random(grid.shape, np.float32)
    volume[4] = 0
    zarr_store.create_store(path, grid)
    record = Saved.of(
        dataclasses.replace(result, image=open_level(Source(path, True)), grid=grid, parameters={})
    )
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda z: zarr_store.write_slab(path, z, volume[z : z + 2]), [4, 0]))
    assert zarr_store.missing_slices(path) == [2, 3]
    with pytest.raises(fv.FewviewError, match="write every slab"):
        zarr_store.build_pyramid(path)
    with pytest.raises(fv.FewviewError, match="does not fit"):
        zarr_store.write_slab(path, 5, volume[2:4])
    zarr_store.write_slab(path, 2, volume[2:4])
    with pytest.raises(fv.FewviewError, match="build the pyramid"):
        zarr_store.mark_complete(path, record)
    zarr_store.build_pyramid(path)

    assert identify(path) == "result"
    for read in (fv.read_result, fv.read_image, fv.read_scan, read_levels):
        with pytest.raises(fv.FewviewError, match="incomplete"):
            read(path)
    zarr_store.mark_complete(path, record)
    assert np.array_equal(fv.read_result(path).image, volume)


def test_pyramid_holds_means_that_lie_over_the_finest_level(tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_store, "_COARSEST", 4)
    monkeypatch.setattr(zarr_store, "_NARROWEST", 2)
    path, grid = tmp_path / "a.zarr", fv.Grid((5, 2, 15), (3, 2, 1), offset=(1, 2, 3))
    z, y, x = np.meshgrid(*map(grid.coordinates, range(3)), indexing="ij")
    write_image(path, z + 10 * y + 100 * x, grid)
    levels = read_levels(path)
    assert [level.shape for level in levels] == [(5, 2, 15), (2, 2, 7), (2, 2, 3)]
    assert np.allclose(
        levels[1], block_reduce(np.asarray(levels[0][:4, :, :14]), (2, 1, 2), np.mean)
    )

    ome = json.loads((path / "zarr.json").read_text())["attributes"]["ome"]
    (multiscale,) = ome["multiscales"]
    assert ome["version"] == "0.5"
    assert multiscale["axes"] == [{"name": n, "type": "space", "unit": "millimeter"} for n in "zyx"]
    for level, dataset in zip(levels, multiscale["datasets"], strict=True):
        scale, shift = (step[step["type"]] for step in dataset["coordinateTransformations"])
        centres = np.moveaxis(np.indices(level.shape), 0, -1) * scale + shift
        assert np.allclose(level, centres @ [1, 10, 100])


def test_lost_chunks_are_not_read_as_zeros(tmp_path, result):
    fv.write(tmp_path / "a.zarr", result)
    shutil.rmtree(tmp_path / "a.zarr" / "0" / "c" / "1")
    with pytest.raises(fv.FewviewError, match="slices are missing"):
        fv.read_result(tmp_path / "a.zarr")


def test_another_programs_store_opens_but_is_not_claimed(tmp_path):
    data = np.arange(2 * 3 * 4 * 5, dtype=np.uint16).reshape(2, 3, 4, 5)
    axes = [{"name": n, "type": "space", "unit": "micrometer"} for n in "zyx"]
    scale = [{"type": "scale", "scale": [1, 4, 2, 1]}]
    multiscale = {
        "version": "0.4",
        "axes": [{"name": "c", "type": "channel"}, *axes],
        "datasets": [{"path": "s0", "coordinateTransformations": scale}],
    }
    path = tmp_path / "other.ome.zarr"
    group = zarr.create_group(path, zarr_format=2, attributes={"multiscales": [multiscale]})
    group.create_array("s0", data=data)
    image, grid = fv.read_image(path, dataset=1)
    assert np.array_equal(image, data[1])
    assert grid.spacing == pytest.approx((0.004, 0.002, 0.001))
    assert identify(path) is None


STACK = np.arange(3 * 4 * 5, dtype=np.uint16).reshape(3, 4, 5)


def described(names, scale, kinds=None):
    kinds = kinds or [{"t": "time", "c": "channel"}.get(name, "space") for name in names]
    axes = [
        {"name": name} | ({"type": kind} if kind else {}) | {"unit": "millimeter"}
        for name, kind in zip(names, kinds, strict=True)
    ]
    steps = [{"type": "scale", "scale": scale}]
    return {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": steps}]}


@pytest.mark.parametrize(
    ("stored", "multiscale", "spacing"),
    [
        (STACK[None, None], {"version": "0.2", "datasets": [{"path": "0"}]}, (1, 1, 1)),
        (STACK, {"version": "0.3", "axes": [*"zyx"], "datasets": [{"path": "0"}]}, (1, 1, 1)),
        (STACK.T[None], described("cxyz", [1, 2, 3, 4]), (4, 3, 2)),
        (STACK[None], described("czyx", [1, 4, 3, 2], [None] * 4), (4, 3, 2)),
        (STACK, described(["depth", "row", "column"], [4, 3, 2]), (4, 3, 2)),
        (STACK[:, None, None], described("tczyx", [9, 1, 2, 3, 2]), (2, 3, 2)),
    ],
)
def test_any_version_and_order_of_axes_gives_the_same_stack(tmp_path, stored, multiscale, spacing):
    group = zarr.create_group(tmp_path, zarr_format=2, attributes={"multiscales": [multiscale]})
    group.create_array("0", data=stored)
    image, grid = fv.read_image(tmp_path)
    assert np.array_equal(image, STACK)
    assert grid.spacing == spacing


def test_the_images_of_a_converted_file_lie_in_numbered_groups(tmp_path):
    root = zarr.create_group(tmp_path, attributes={"ome": {"bioformats2raw.layout": 3}})
    for number in range(2):
        ome = {"version": "0.5", "multiscales": [described("zyx", [4, 3, 2 - number])]}
        group = root.create_group(str(number), attributes={"ome": ome})
        group.create_array("0", data=STACK + number)
        image, grid = fv.read_image(tmp_path, dataset=number or None)
        assert np.array_equal(image, STACK + number)
        assert grid.spacing == (4, 3, 2 - number)


def test_a_later_version_is_not_called_damaged(tmp_path):
    ome = {"version": "0.6", "multiscales": [{"datasets": [{"path": "s0"}]}]}
    zarr.create_group(tmp_path, attributes={"ome": ome}).create_array("s0", data=STACK)
    with pytest.raises(fv.FewviewError, match="open its folder s0"):
        fv.read_image(tmp_path)
    assert np.array_equal(fv.read_image(tmp_path / "s0")[0], STACK)


def test_pickled_chunks_are_not_loaded(tmp_path):
    zarr.create_array(tmp_path, data=STACK, zarr_format=2, compressors={"id": "pickle"})
    with pytest.raises(fv.FewviewError, match="pickle"):
        fv.read_image(tmp_path)
