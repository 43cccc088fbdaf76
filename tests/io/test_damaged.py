"""Broken files give one sentence, and never a large allocation or a part taken for the whole."""

import gzip
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
import zarr
from PIL import Image

import fewview as fv
from fewview.io.writing import write_image

VOLUME = np.random.default_rng(0).integers(0, 4000, (6, 30, 40)).astype(np.uint16)


def save_dicom(path, **changes):
    image = pydicom.Dataset()
    image.SOPClassUID = pydicom.uid.CTImageStorage
    image.set_pixel_data(VOLUME, "MONOCHROME2", 16)
    image.update(changes)
    image.save_as(path, enforce_file_format=True)


def save_ours(path):
    write_image(path, VOLUME, fv.Grid(VOLUME.shape))


def save_pages(path):
    first, *rest = map(Image.fromarray, VOLUME)
    first.save(path, save_all=True, append_images=rest)


SAVERS = {
    **dict.fromkeys(["ours.tif", "ours.h5", "ours.nii", "ours.nii.gz"], save_ours),
    "pages.tif": save_pages,
    "shaped.tif": lambda path: tifffile.imwrite(path, VOLUME),
    "packed.tif": lambda path: tifffile.imwrite(path, VOLUME, compression="zlib", metadata=None),
    "imagej.tif": lambda path: tifffile.imwrite(path, VOLUME, imagej=True, truncate=True),
    "a.png": lambda path: Image.fromarray(VOLUME[0]).save(path),
    "a.npy": lambda path: np.save(path, VOLUME),
    "a.npz": lambda path: np.savez(path, VOLUME),
    "a.mat": lambda path: scipy.io.savemat(path, {"a": VOLUME}, do_compression=True),
    "a.dcm": save_dicom,
}


@pytest.mark.parametrize("name", SAVERS)
def test_truncated_anywhere(tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path)
    whole, image = path.read_bytes(), fv.read_image(path)[0]
    refused = 0
    for length in np.linspace(0, len(whole) - 20, 15).astype(int):
        path.write_bytes(whole[:length])
        try:
            assert np.array_equal(fv.read_image(path)[0], image)  # only padding was cut
        except fv.FewviewError as error:
            assert name in str(error) and "\n" not in str(error)
            refused += 1
    assert refused >= 14


def claim_npy(path, shape):
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)


def claim_npz(path, shape):
    claim_npy(path.with_suffix(".npy"), shape)
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(path.with_suffix(".npy"), "a.npy")


def claim_hdf5(path, shape):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", shape, "f4", chunks=(1, 64, 64))[0, 0, 0] = 1


def claim_nifti(path, shape):
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    with (gzip.open if path.suffix == ".gz" else open)(path, "wb") as file:
        header.write_to(file)


def claim_tiff(path, shape, **options):
    tifffile.imwrite(path, VOLUME[0], metadata=None, **options)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[tag].overwrite(int(np.sqrt(np.prod(shape))), dtype="I")


def claim_png(path, shape):
    Image.fromarray(VOLUME[0]).save(path)
    data = bytearray(path.read_bytes())
    data[16:24] = struct.pack(">II", *[int(np.sqrt(np.prod(shape)))] * 2)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)


def claim_mat(path, shape):
    scipy.io.savemat(path, {"a": VOLUME})
    old, new = (struct.pack("<3i", *sizes) for sizes in (VOLUME.shape, shape))
    path.write_bytes(path.read_bytes().replace(old, new))


CLAIMS = {
    "a.npy": claim_npy,
    "a.npz": claim_npz,
    "a.h5": claim_hdf5,
    "a.nii": claim_nifti,
    "a.nii.gz": claim_nifti,
    "a.tif": claim_tiff,
    "b.tif": lambda path, shape: claim_tiff(path, shape, compression="zlib"),
    "a.png": claim_png,
    "a.mat": claim_mat,
    "a.dcm": lambda path, s: save_dicom(path, NumberOfFrames=s[0], Rows=s[1], Columns=s[2]),
    "a.zarr": lambda path, shape: zarr.create_array(path, shape=shape, dtype="f4"),
}


@pytest.mark.parametrize("shape", [(20_000, 20_000, 20_000), (300, 500, 500)])
@pytest.mark.parametrize("name", CLAIMS)
def test_header_that_claims_more_than_there_is(tmp_path, name, shape):
    CLAIMS[name](tmp_path / name, shape)
    tracemalloc.start()
    try:
        with pytest.raises(fv.FewviewError, match=r"damaged|beyond the limits"):
            fv.read_image(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_pickles_and_odd_arrays_are_refused(tmp_path):
    for array, message in [
        (np.array([[{}, {}]]), "type object"),
        (np.ones((2, 2), complex), "complex"),
        (np.ones(5), "2 or 3 axes"),
        (np.ones((2, 2, 2, 2)), "2 or 3 axes"),
    ]:
        np.save(tmp_path / "a.npy", array)
        for read in (fv.read_image, fv.read_scan):
            with pytest.raises(fv.FewviewError, match=message):
                read(tmp_path / "a.npy")
