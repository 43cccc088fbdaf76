"""What HDF5 and NeXus files say, or leave unwritten, that changes the meaning of their frames."""

import h5py
import numpy as np
import pytest

import fewview as fv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ANGLES = np.arange(12) * 15.0
KEYS = np.array([2, 1, *[0] * 12])
DETECTOR = "entry/instrument/detector"


def save(path, items, attributes=None):
    with h5py.File(path, "w") as file:
        for name, item in items.items():
            if isinstance(item, h5py.VirtualLayout):
                file.create_virtual_dataset(name, item)
            else:
                file[name] = item
        for name, values in (attributes or {}).items():
            file[name].attrs.update(values)
    return path


@pytest.fixture
def stack(measured):
    _, counts, flat, dark = measured
    return np.array([dark, flat, *counts])


@pytest.fixture
def nxtomo(tmp_path, stack):
    def make(items, attributes=None):
        usual = {f"{DETECTOR}/data": stack, f"{DETECTOR}/image_key": KEYS}
        usual["entry/sample/rotation_angle"] = [0, 0, *ANGLES]
        return save(tmp_path / "a.nx", usual | items, attributes)

    return make


def assert_views(scan, measured, count=12):
    np.testing.assert_allclose(scan.data, measured[0][:count], atol=1e-4)
    np.testing.assert_allclose(scan.geometry.angles_deg, ANGLES[:count])


@pytest.mark.parametrize("layout", ["nxtomo", "exchange", "sinograms", "plain"])
def test_frames_that_an_aborted_scan_never_wrote_are_left_out(
    tmp_path, nxtomo, stack, measured, layout
):
    stack[-3:] = 0
    fields = {"exchange/data_white": stack[1], "exchange/data_dark": stack[0]}
    items = {"exchange/data": stack[2:], "exchange/theta": ANGLES} | fields
    if layout == "nxtomo":
        path = nxtomo({})
    elif layout == "sinograms":
        items["exchange/data"] = stack[2:].swapaxes(0, 1)
        path = save(tmp_path / "a.h5", items, {"exchange/data": {"axes": "y:theta:x"}})
    else:
        path = save(tmp_path / "a.h5", {k.replace("exchange", layout): v for k, v in items.items()})
    with pytest.warns(UserWarning, match="last 3 of the frames") as raised:
        scan = fv.read_scan(path, lazy=True)
    assert_views(scan, measured, 9)
    assert scan.provenance.warnings == (str(raised[0].message),)


@pytest.mark.parametrize("group", ["exchange", "plain"])
def test_rows_of_air_are_not_taken_for_unwritten_frames(tmp_path, measured, group):
    integrals = measured[0] * np.array([1, 1, 0, 0])[:, None]
    items = {f"{group}/data": integrals.swapaxes(0, 1), f"{group}/theta": ANGLES}
    np.testing.assert_allclose(fv.read_scan(save(tmp_path / "a.h5", items)).data, integrals)


def test_darks_that_were_never_taken_are_no_darks(tmp_path, measured):
    _, counts, flat, dark = measured
    items = {"data": counts - dark, "data_white": (flat - dark)[None], "theta": ANGLES}
    path = save(tmp_path / "a.h5", {f"exchange/{name}": item for name, item in items.items()})
    with h5py.File(path, "r+") as file:
        file.create_dataset("exchange/data_dark", (1, 4, 20), "u2", chunks=True)
    assert_views(fv.read_scan(path), measured)


def test_each_frame_of_a_virtual_dataset_needs_a_source(tmp_path, nxtomo, stack, measured):
    save(tmp_path / "camera.h5", {"0": stack[0::2], "1": stack[1::2]})
    layout = h5py.VirtualLayout(stack.shape, stack.dtype)
    layout[1::2] = h5py.VirtualSource("camera.h5", "1", (7, 4, 20))
    with pytest.raises(fv.FewviewError, match="not written whole"):
        fv.read_scan(nxtomo({f"{DETECTOR}/data": layout}))
    layout[0::2] = h5py.VirtualSource("camera.h5", "0", (7, 4, 20))
    assert_views(fv.read_scan(nxtomo({f"{DETECTOR}/data": layout})), measured)


def test_angles_in_a_missing_file_are_asked_for(nxtomo, measured):
    layout = h5py.VirtualLayout((14,), float)
    layout[:] = h5py.VirtualSource("stage.h5", "angles", (14,))
    for angles in (layout, h5py.ExternalLink("stage.h5", "angles")):
        path = nxtomo({"entry/sample/rotation_angle": angles})
        with pytest.raises(fv.FewviewError, match=r"put stage\.h5"):
            fv.read_scan(path)
        assert_views(fv.read_scan(path, angles_deg=ANGLES), measured)


@pytest.mark.parametrize(
    ("flag", "vector", "axes"),
    [("x", (0, 1, 0), 2), ("y", (-1, 0, 0), 1), ("xy", (0, 0, 1), (1, 2))],
)
def test_a_flipped_detector_is_turned_back(nxtomo, stack, measured, flag, vector, axes):
    flipped = {f"{DETECTOR}/data": np.flip(stack, axes)}
    path = nxtomo(flipped | {f"{DETECTOR}/{axis}_flipped": True for axis in flag})
    assert_views(fv.read_scan(path, lazy=True), measured)
    assert_views(fv.read_scan(path, flat=np.flip(stack, axes)[1]), measured)

    turn = f"{DETECTOR}/transformations/r"
    stated = {turn: {"transformation_type": "rotation", "vector": vector, "units": "rad"}}
    with pytest.warns(UserWarning, match="turn by 180°.*mirrored"):
        fv.read_scan(nxtomo(flipped | {turn: np.pi}, stated))
    stated["entry"] = {"NeXus_Coordinate_System": "McStas"}
    assert_views(fv.read_scan(nxtomo(flipped | {turn: np.pi}, stated)), measured)
    assert_views(fv.read_scan(nxtomo({turn: 0.0}, stated)), measured)


def test_a_moving_sample_is_named(nxtomo):
    height = "entry/sample/y_translation"
    in_microns = {height: {"units": "um"}}
    fv.read_scan(nxtomo({height: 9000 * (KEYS == 1) + np.arange(14) % 2}, in_microns))
    with pytest.warns(UserWarning, match=r"y_translation changes by 0\.55 mm"):
        fv.read_scan(nxtomo({height: 50.0 * np.arange(14)}, in_microns))


def test_a_helical_data_exchange_scan_is_named(tmp_path, measured):
    items = {"exchange/data": measured[0], "process/acquisition/scan_type": [b"Helical"]}
    with pytest.warns(UserWarning, match="helical scan"):
        fv.read_scan(save(tmp_path / "a.h5", items), angles_deg=ANGLES)


def test_a_stored_axis_is_quoted(nxtomo):
    provenance = fv.read_scan(
        nxtomo({f"{DETECTOR}/x_rotation_axis_pixel_position": 7.5})
    ).provenance
    assert "7.5, was not used" in provenance.notes[0]
    assert not provenance.axis_known


def test_a_beamlines_own_names_are_understood(tmp_path, stack, measured):
    items = {"instrument/pco/data": stack, "instrument/pco/image_key": KEYS}
    items |= {"instrument/diode/data": KEYS + 1.0, "instrument/diode/image_key": KEYS}
    items |= {"pco/ss1_rot": [0, 0, *ANGLES], "pco/tilt": np.full(14, 30.0)}
    save(tmp_path / "scan.h5", items, {"pco/ss1_rot": {"units": "deg"}})
    path = save(tmp_path / "a.nxs", {"entry7": h5py.ExternalLink("scan.h5", "/")})
    assert_views(fv.read_scan(path), measured)
    assert_views(fv.read_scan(path, dataset="entry7/instrument/pco/data"), measured)
    loose = save(tmp_path / "b.h5", {"frames": stack, "image_key": KEYS})
    with pytest.warns(UserWarning, match="flats and darks may be among the views"):
        fv.read_scan(loose, angles_deg=range(14))


@pytest.mark.parametrize("name", ["anglesRad", "thetarad", "AngleInRadians"])
def test_radians_are_known_by_name(tmp_path, measured, name):
    items = {"sino": measured[0], name: np.deg2rad(ANGLES + 3600), "tilt_deg": np.ones(12)}
    scan = fv.read_scan(save(tmp_path / "a.h5", items))
    np.testing.assert_allclose(scan.geometry.angles_deg, ANGLES + 3600)
