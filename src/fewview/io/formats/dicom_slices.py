"""The slices in a DICOM file: where they lie, and their rescaled values."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.encaps import get_frame
from pydicom.pixels import apply_modality_lut, get_decoder, iter_pixels

from fewview.io import limits
from fewview.model.checks import Array
from fewview.model.errors import FewviewError

AIR_HU = -1000
# Compressions for which pydicom would need further packages.
_DECODERS = {
    uid.JPEGExtended12Bit: imagecodecs.jpeg_decode,
    uid.JPEGLossless: imagecodecs.jpeg_decode,
    uid.JPEGLosslessSV1: imagecodecs.jpeg_decode,
    uid.JPEGLSLossless: imagecodecs.jpegls_decode,
    uid.JPEGLSNearLossless: imagecodecs.jpegls_decode,
    uid.HTJ2KLossless: imagecodecs.jpeg2k_decode,
    uid.HTJ2KLosslessRPCL: imagecodecs.jpeg2k_decode,
    uid.HTJ2K: imagecodecs.jpeg2k_decode,
}


@dataclass(frozen=True, eq=False)
class Slice:
    """``steps`` holds the step to the next row and to the next column, in patient coordinates."""

    path: Path
    frame: int
    shape: tuple[int, int]
    spacing: tuple[float, ...] | None
    steps: NDArray[np.float64]
    position: Any
    thickness: float
    instance: int
    slope: float
    intercept: float
    series_uid: str
    series_number: str
    is_scout: bool


def read_slices(path: Path) -> list[Slice]:
    """The slices in a file, from its header; none if it is no grey image."""
    with limits.plain_errors(path):
        dataset = _dataset(path)
        if "Rows" not in dataset:
            kind = uid.UID(dataset.file_meta.get("MediaStorageSOPClassUID") or "")
            if "Image Storage" in kind.name:
                raise limits.damaged(path, "it ends before its image")
            return []
        indexed = dataset.get("PhotometricInterpretation") == "PALETTE COLOR"
        if indexed or dataset.get("SamplesPerPixel", 1) != 1:
            return []  # exports have screenshots and dose reports among the slices
        if not any(f"{kind}PixelData" in dataset for kind in ("", "Float", "DoubleFloat")):
            raise limits.damaged(path, "it ends before its pixels")
        shape = (int(dataset.get("NumberOfFrames") or 1), dataset.Rows, dataset.Columns)
        size = limits.check_array(path, shape, "u1") * dataset.BitsAllocated // 8
        syntax = dataset.file_meta.TransferSyntaxUID
        _require_decoder(path, syntax)
        packed = syntax.is_compressed or syntax.is_deflated
        limits.require_stored(path, size / limits.DEFLATE_RATIO**2 + shape[0] if packed else size)
        return [_slice(path, dataset, frame) for frame in range(shape[0])]


def read_values(slices: Iterable[Slice]) -> Iterator[Array]:
    """Rescaled values, with the padding outside the scanner's field as air."""
    for path, group in groupby(slices, lambda item: item.path):
        items = list(group)
        with limits.plain_errors(path):
            dataset = _dataset(path)  # once for all frames, as its header grows with their number
            frames = _stored(path, dataset, [item.frame for item in items])
            for item, stored in zip(items, frames, strict=True):
                yield _rescaled(item, dataset, stored.reshape(item.shape))


def _dataset(path: Path) -> pydicom.Dataset:
    dataset = pydicom.dcmread(path, defer_size=4096, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:  # an old file without a preamble
        implicit, little_endian = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little_endian else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def _slice(path: Path, dataset: pydicom.Dataset, frame: int) -> Slice:
    # An enhanced file keeps in groups, per frame or shared, what an ordinary one has at its top.
    groups = [
        *dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
        *dataset.get("SharedFunctionalGroupsSequence", []),
    ]

    def stated(name: str, sequence: str, default: Any = None) -> Any:
        places = [item for group in groups for item in group.get(sequence, [])] + [dataset]
        values = (place.get(name) for place in places)
        return next((np.array(value, float) for value in values if value is not None), default)

    spacing = stated("PixelSpacing", "PixelMeasuresSequence")
    spacing = tuple(spacing.tolist()) if spacing is not None and spacing.min() > 0 else None
    cosines = stated("ImageOrientationPatient", "PlaneOrientationSequence", np.eye(3)[:2])
    one_position = int(dataset.get("NumberOfFrames") or 1) > 1 and not groups
    return Slice(
        path=path,
        frame=frame,
        shape=(dataset.Rows, dataset.Columns),
        spacing=spacing,
        steps=cosines.reshape(2, 3)[::-1] * np.reshape(spacing or (1, 1), (2, 1)),
        position=None if one_position else stated("ImagePositionPatient", "PlanePositionSequence"),
        thickness=float(
            stated("SpacingBetweenSlices", "PixelMeasuresSequence")
            or stated("SliceThickness", "PixelMeasuresSequence")
            or (spacing or (1,))[0]
        ),
        instance=int(dataset.get("InstanceNumber") or 0),
        slope=float(stated("RescaleSlope", "PixelValueTransformationSequence") or 1),
        intercept=float(stated("RescaleIntercept", "PixelValueTransformationSequence", 0)),
        series_uid=str(dataset.get("SeriesInstanceUID", "")),
        series_number=str(dataset.get("SeriesNumber") or ""),
        is_scout="LOCALIZER" in (dataset.get("ImageType") or ()),
    )


def _require_decoder(path: Path, syntax: uid.UID) -> None:
    with suppress(NotImplementedError):
        if syntax in _DECODERS or get_decoder(syntax).is_available:
            return
    raise FewviewError(
        f"{path.name} is encoded as {syntax.name}, which cannot be read; export it uncompressed."
    )


def _stored(path: Path, dataset: pydicom.Dataset, frames: list[int]) -> Iterator[NDArray[Any]]:
    syntax = dataset.file_meta.TransferSyntaxUID
    count = int(dataset.get("NumberOfFrames") or 1)
    if syntax not in _DECODERS:
        # Given a path, pydicom reads only these frames of a large file.
        by_path = count > 1 and dataset.preamble and not syntax.is_deflated
        yield from iter_pixels(path if by_path else dataset, indices=frames)
        return
    for frame in frames:
        decoded = _DECODERS[syntax](get_frame(dataset.PixelData, frame, number_of_frames=count))
        stored = decoded.astype(f"{'i' if dataset.PixelRepresentation else 'u'}{decoded.itemsize}")
        unused = max(0, 8 * stored.itemsize - dataset.BitsStored)
        yield (stored << unused) >> unused  # extends the sign of, say, 12-bit values


def _rescaled(item: Slice, dataset: pydicom.Dataset, stored: NDArray[Any]) -> Array:
    if dataset.get("ModalityLUTSequence"):  # a table in place of the slope and the intercept
        values = apply_modality_lut(stored.astype(np.int64), dataset).astype(np.float32)
    else:
        values = (stored * item.slope + item.intercept).astype(np.float32)
    if (value := dataset.get("PixelPaddingValue")) is not None:
        limit = dataset.get("PixelPaddingRangeLimit")
        # Writers often get the sign of these wrong, so they are cast like the pixels.
        ends = np.array([value, value if limit is None else limit]).astype(stored.dtype)
        padding = (stored >= ends.min()) & (stored <= ends.max())
        values[padding] = AIR_HU if dataset.get("Modality") == "CT" else 0
    return values
