"""Which axis of an array holds the views, where nothing says so."""

from typing import Any

import numpy as np

_SAMPLED_FRAMES, _SAMPLED_PIXELS = 32, 128


def likely_view_axis(frames: Any) -> int:
    """The first axis, unless the views plainly lie along another.

    Every view sees the whole object, so the views' sums differ far less than other sums do.
    """
    if frames.ndim == 2:
        if min(frames.shape) < 3:
            return 0
        values = np.ma.masked_invalid(np.asarray(frames, np.float32))
        first, second = (values.mean(axis=other, dtype=np.float64).std() for other in (1, 0))
        return int(bool(first > 4 * second + 0.1 * values.std(dtype=np.float64)))
    most = (_SAMPLED_FRAMES, _SAMPLED_PIXELS, _SAMPLED_PIXELS)
    steps = (slice(None, None, 1 + n // m) for n, m in zip(frames.shape, most, strict=True))
    sample = np.nan_to_num(np.asarray(frames[tuple(steps)], np.float64), posinf=0, neginf=0)
    spreads = []
    for axis, n in enumerate(sample.shape):
        slices = np.moveaxis(sample, axis, 0).reshape(n, -1)
        # Copies of one row have equal sums too, and so do rows that differ only by noise.
        turns = n > 2 and (slices != slices[0]).any()
        spreads.append(max(slices.mean(axis=1).std(), 2e-3 * sample.std()) if turns else np.inf)
    # Stacks nearly always have their views first, and a cylinder's rows are alike too.
    spreads[0] /= 50
    return int(np.argmin(spreads))
