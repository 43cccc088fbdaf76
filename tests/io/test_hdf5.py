import h5py
import numpy as np
import pytest

import fewview as fv
from fewview.io.reading import identify, read_raw

ANGLES = np.arange(12) * 15.0
DATA = "instrument/detector/data"


def put(group, name, value, **attributes):
    group[name] = value
    group[name].attrs.update(attributes)


@pytest.fixture
def nxtomo(tmp_path, measured):
    """An entry without its frames, which lie in frames.h5 with a flat in mid-scan."""
    _, counts, flat, dark = measured
    junk = np.zeros_like(flat)
    with h5py.File(tmp_path / "frames.h5", "w") as file:
        file["stack"] = np.array([dark, flat - 7, *counts[:5], flat + 7, junk, *counts[5:], junk])
    with h5py.File(tmp_path / "scan.nxs", "w") as file:
        entry = file.create_group("entry1/tomo")
        entry["definition"] = np.array([b"NXtomo"])
        keys = np.array([2, 1, *[0] * 5, 1, 3, *[0] * 7, -1], float)
        entry["instrument/detector/image_key"] = np.maximum(keys, 0)
        entry["instrument/detector/image_key_control"] = keys
        angles = [0, 0, *ANGLES[:5], 60, 60, *ANGLES[5:], 90]
        put(entry, "sample/rotation_angle", np.deg2rad(angles), units="rad")
        put(entry, "instrument/detector/x_pixel_size", 6.5e-6, units="m")
        entry["instrument/detector/distance"] = "a beamline's stray text"
    return tmp_path / "scan.nxs"


def link(path, kind):
    with h5py.File(path, "r+") as file:
        entry = file["entry1/tomo"]
        if kind == "virtual":
            layout = h5py.VirtualLayout((17, 4, 20), np.uint16)
            layout[:] = h5py.VirtualSource("frames.h5", "stack", layout.shape)
            entry.create_virtual_dataset(DATA, layout)
        else:
            file["camera"] = h5py.ExternalLink("/moved/since/frames.h5", "stack")
            entry[DATA] = h5py.SoftLink("/camera")


@pytest.mark.parametrize("kind", ["external", "virtual"])
def test_nxtomo_follows_links_and_image_keys(nxtomo, measured, kind):
    link(nxtomo, kind)
    for lazy in (True, False):
        scan = fv.read_scan(nxtomo, lazy=lazy)
        assert np.allclose(scan.data, measured[0], atol=1e-4)
    assert np.allclose(scan.geometry.angles_deg, ANGLES)
    assert (scan.geometry.beam, scan.geometry.pitch) == ("parallel", pytest.approx(0.0065))

    nxtomo.with_name("frames.h5").unlink()
    assert identify(nxtomo) == "scan"
    with pytest.raises(fv.FewviewError, match=r"put frames\.h5 in the same folder"):
        fv.read_scan(nxtomo)


def test_nxtomo_with_a_near_source_is_a_cone_beam(nxtomo):
    link(nxtomo, "external")
    with h5py.File(nxtomo, "r+") as file:
        instrument = file["entry1/tomo/instrument"]
        del instrument["detector/distance"]
        put(instrument, "detector/distance", 30, units="cm")
        put(instrument, "source/distance", -0.1, units="m")
    geometry = fv.read_scan(nxtomo).geometry
    assert (geometry.beam, geometry.source_to_axis, geometry.source_to_detector) == (
        "cone",
        100,
        400,
    )


def test_data_exchange_in_sinogram_order(tmp_path, measured):
    integrals, counts, flat, dark = measured
    with h5py.File(tmp_path / "a.h5", "w") as file:
        put(file, "exchange/data", counts.transpose(1, 0, 2), axes="y:theta:x")
        put(file, "exchange/data_white", flat[:, None], axes="y:theta_white:x")
        file["exchange/data_dark"] = dark[None]
        file["measurement/instrument/detection_system/objective/resolution"] = [0.69]
    assert read_raw(tmp_path / "a.h5").flat.shape == (1, 4, 20)
    scan = fv.read_scan(tmp_path / "a.h5", angles_deg=ANGLES)
    assert np.allclose(scan.data, integrals, atol=1e-4)
    assert scan.geometry.pitch == pytest.approx(0.00069)


def test_an_interrupted_acquisition_is_not_read_as_zeros(tmp_path, measured):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("exchange/data", (12, 4, 20), "u2", chunks=(1, 4, 20))
        data[:7] = measured[1][:7]
    with pytest.raises(fv.FewviewError, match="not written whole"):
        read_raw(tmp_path / "a.h5")


def test_a_file_that_is_being_written_is_not_called_damaged(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    fv.write_image(tmp_path / "a.h5", np.ones((4, 5)))
    with (tmp_path / "a.h5").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # as HDF5 does in the program that writes
        with pytest.raises(fv.FewviewError, match="open in another program"):
            fv.read_image(tmp_path / "a.h5")
