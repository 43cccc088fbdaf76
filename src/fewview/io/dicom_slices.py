"""One DICOM slice: where it lies, and its rescaled values."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.encaps import get_frame
from pydicom.pixels import pixel_array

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

    def values(self) -> Array:
        """Rescaled values, with the padding outside the scanner's field as air."""
        with limits.plain_errors(self.path):
            dataset = _dataset(self.path)
            stored = _stored(self.path, dataset, self.frame).reshape(self.shape)
            values = (stored * self.slope + self.intercept).astype(np.float32)
            if (value := dataset.get("PixelPaddingValue")) is not None:
                limit = dataset.get("PixelPaddingRangeLimit")
                # Writers often get the sign of these wrong, so they are cast like the pixels.
                ends = np.array([value, value if limit is None else limit]).astype(stored.dtype)
                padding = (stored >= ends.min()) & (stored <= ends.max())
                values[padding] = AIR_HU if dataset.get("Modality") == "CT" else 0
            return values


def read_slices(path: Path) -> list[Slice]:
    """The slices in a file, from its header; none if it is no image."""
    with limits.plain_errors(path):
        dataset = _dataset(path)
        if "Rows" not in dataset:
            kind = uid.UID(dataset.file_meta.get("MediaStorageSOPClassUID") or "")
            if "Image Storage" in kind.name:
                raise limits.damaged(path, "it ends before its image")
            return []
        if not any(name in dataset for name in ("PixelData", "FloatPixelData")):
            raise limits.damaged(path, "it ends before its pixels")
        if dataset.get("SamplesPerPixel", 1) != 1:
            raise FewviewError(f"{path.name} is a colour picture; choose a grey slice.")
        shape = (int(dataset.get("NumberOfFrames") or 1), dataset.Rows, dataset.Columns)
        size = limits.check_array(path, shape, "u1") * dataset.BitsAllocated // 8
        syntax = dataset.file_meta.TransferSyntaxUID
        packed = syntax.is_compressed or syntax.is_deflated
        limits.require_stored(path, size / limits.DEFLATE_RATIO**2 + shape[0] if packed else size)
        return [_slice(path, dataset, frame) for frame in range(shape[0])]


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


def _stored(path: Path, dataset: pydicom.Dataset, frame: int) -> NDArray[Any]:
    syntax = dataset.file_meta.TransferSyntaxUID
    frames = int(dataset.get("NumberOfFrames") or 1)
    if syntax not in _DECODERS:
        # Given a path, pydicom reads only the one frame of a large file.
        return pixel_array(path if frames > 1 and not syntax.is_deflated else dataset, index=frame)
    decoded = _DECODERS[syntax](get_frame(dataset.PixelData, frame, number_of_frames=frames))
    stored = decoded.astype(f"{'i' if dataset.PixelRepresentation else 'u'}{decoded.itemsize}")
    unused = max(0, 8 * stored.itemsize - dataset.BitsStored)
    return (stored << unused) >> unused  # extends the sign of, say, 12-bit values
