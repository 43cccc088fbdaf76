"""Getting one grey image or stack out of an array that has further axes."""

from pathlib import Path
from typing import Any

import numpy as np

from fewview.io import limits
from fewview.io.source import Source


def image_axes(path: Path, array: Any) -> Any:
    """An array with 2 or 3 axes, after dropping further ones of length 1."""
    while array.ndim > 3 and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))
    if array.ndim not in (2, 3):
        raise limits.wrong_axes(path, array.shape)
    return array


def one_stack(source: Source, array: Any, axes: str) -> Any:
    """The (y, x) or (frame, y, x) that ``source`` asks for; ``axes`` has a letter for each axis.

    Frames lie along Z, or else T, or else the last axis that is not the channels, C.
    """
    single = tuple(k for k, name in enumerate(axes) if array.shape[k] == 1 and name not in "YX")
    array = array.squeeze(single)
    leading = [name for k, name in enumerate(axes) if k not in single][:-2]
    candidates = [leading.index(name) for name in "ZT" if name in leading]
    candidates += [k for k, name in enumerate(leading) if name != "C"][::-1]
    if candidates:
        array = np.moveaxis(array, candidates[0], -3)
    others = array.shape[: -3 if candidates else -2]
    return array[source.choose_index(others)] if others else array


def grey(source: Source, pixels: Any) -> Any:
    """A picture without its last axis of colours, if they are all alike or one was chosen."""
    colours = 1 if pixels.shape[-1] < 3 else 3
    if source.dataset is None and (pixels[..., :colours] == pixels[..., :1]).all():
        return pixels[..., 0]
    return pixels[..., source.choose_number("colour channels", colours)]
