"""The one way in which kernels are compiled.

Kernels are serial and release the GIL; ``compute.threads`` spreads them over cores. numba's own
``parallel=True`` aborts the process when two threads use it under the workqueue layer.
"""

from collections.abc import Callable
from typing import Any

import numba

# Without "nnan" and "ninf", so that clamping still tames a NaN before it becomes an index.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code where a cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into each kernel that calls it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
