import dataclasses
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zarr
from skimage.measure import block_reduce

import fewview as fv
from fewview.io import zarr_store
from fewview.io.ome_zarr import open_level, read_levels
from fewview.io.reading import identify
from fewview.io.record import Record
from fewview.io.source import Source
from fewview.io.writing import write_image


def test_slabs_from_several_workers_resume_and_stay_closed_until_complete(tmp_path, result):
    path, grid = tmp_path / "large.zarr", fv.Grid((6, 70, 1030), 0.5)
    volume = np.random.default_rng(0).random(grid.shape, np.float32)
    volume[4] = 0
    zarr_store.create_store(path, grid)
    record = Record.of(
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
