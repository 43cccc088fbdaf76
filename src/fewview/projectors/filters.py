"""The ramp filter of filtered back-projection, and its windows."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from fewview.model.checks import Array

Filter = Literal["ramp", "shepp-logan", "cosine", "hamming", "hann"]

_WINDOWS: dict[Filter, Callable[[NDArray[np.float64]], NDArray[np.float64]]] = {
    "ramp": np.ones_like,
    "shepp-logan": lambda frequency: np.sinc(frequency / 2),
    "cosine": lambda frequency: np.cos(np.pi / 2 * frequency),
    "hamming": lambda frequency: 0.54 + 0.46 * np.cos(np.pi * frequency),
    "hann": lambda frequency: 0.5 + 0.5 * np.cos(np.pi * frequency),
}


def ramp_response(length: int, window: Filter, cutoff: float) -> Array:
    """The filter on the frequencies of an ``rfft`` of ``length`` samples one unit apart.

    The ramp is sampled in space: sampled in frequency, it would shift the image's mean.
    """
    distance = np.minimum(np.arange(length), length - np.arange(length))
    taps = np.where(distance % 2 == 1, -1 / (np.pi * np.maximum(distance, 1)) ** 2, 0.0)
    taps[0] = 0.25
    frequency = 2 * scipy.fft.rfftfreq(length) / cutoff
    passed = _WINDOWS[window](frequency) * (frequency <= 1)
    return (scipy.fft.rfft(taps).real * passed).astype(np.float32)
