"""Telling an HDF5 dataset's values from the fill that the library gives for absent ones."""

import math
from pathlib import Path

import h5py
import numpy as np

from fewview.io import limits
from fewview.model.errors import FewviewError


def require_stored(path: Path, dataset: h5py.Dataset) -> None:
    """Refuse a dataset that lacks chunks or a filter, or a virtual one with unmapped frames."""
    settings = dataset.id.get_create_plist()
    for index in range(settings.get_nfilters()):
        if not h5py.h5z.filter_avail(code := settings.get_filter(index)[0]):
            raise FewviewError(
                f"{path.name} is compressed with HDF5 filter {code}; `pip install hdf5plugin`."
            )
    if dataset.is_virtual:
        whole = not dataset.ndim or _is_mapped(dataset)
    elif dataset.chunks:
        counts = (-(-n // size) for n, size in zip(dataset.shape, dataset.chunks, strict=True))
        whole = dataset.id.get_num_chunks() >= math.prod(counts)
    else:
        whole = bool(dataset.external) or dataset.id.get_storage_size() >= dataset.nbytes
    if not whole:
        raise limits.damaged(path, f"{dataset.name} of shape {dataset.shape} was not written whole")


def was_never_written(dataset: object) -> bool:
    if not isinstance(dataset, h5py.Dataset) or dataset.is_virtual or dataset.external:
        return False
    return not dataset.size or not dataset.id.get_storage_size()


def written_frames(dataset: h5py.Dataset, axis: int = 0) -> int:
    """How many frames precede those at the end that hold only fill, as after an aborted scan."""

    def is_fill(*index: int | slice) -> bool:
        values = dataset[index]
        return np.array_equal(values, np.full_like(values, dataset.fillvalue), equal_nan=True)

    def is_unwritten(frame: int) -> bool:
        before = (slice(None),) * axis
        # One row settles most frames, and costs little however the file is chunked.
        row = (dataset.shape[1] // 2,) if dataset.ndim == 3 and not axis else ()
        return is_fill(*before, frame, *row) and is_fill(*before, frame)

    backwards = reversed(range(dataset.shape[axis]))
    return next((frame + 1 for frame in backwards if not is_unwritten(frame)), 0)


def _is_mapped(dataset: h5py.Dataset) -> bool:
    """Whether each frame has a source. Within a frame, a detector's modules may leave gaps."""
    mapped = np.zeros(len(dataset), bool)
    for space in (part.vspace for part in dataset.virtual_sources()):
        if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS and space.is_regular_hyperslab():
            start, stride, count, block = (n[0] for n in space.get_regular_hyperslab())
            for first in range(start, len(mapped), stride)[:count]:
                mapped[first : min(first + block, len(mapped))] = True
        elif bounds := space.get_select_bounds():
            mapped[bounds[0][0] : bounds[1][0] + 1] = True
    return bool(mapped.all())
