"""The one way in which kernels are compiled.

Kernels are serial and release the GIL; ``compute.threads`` spreads them over cores. numba's own
``parallel=True`` aborts the process when two threads use it under the workqueue layer.
"""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache

from fewview.model.errors import FewviewError

_CACHE_FAULTS = OSError, EOFError, UnpicklingError
# Without "nnan" and "ninf", so that clamping still tames a NaN before it becomes an index.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


class _OptionalCache(FunctionCache):
    """numba's own fails the call if the disk is full, or if one of its files was cut short."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*_CACHE_FAULTS):
            return super().load_overload(sig, target_context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(*_CACHE_FAULTS):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code where a cache folder is writable."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse
    # numba names cache files after the function, and watches only the file that defines it.
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        compiled._cache = _OptionalCache(function)  # all that cache=True does, with our class
    return compiled


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper into each kernel that calls it. It cannot allocate or return an array.

    Reference counting is off: it would cost atomic operations for every array at every call.
    """
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(**options, **_OPTIONS)(function)


def _refuse(*_: object) -> None:
    raise FewviewError(
        "The kernels cannot run uncompiled; unset NUMBA_DISABLE_JIT and start again."
    )


@cache
def _fingerprint(name: str) -> int:
    """A checksum of a module's source and of our modules whose compiled code it imports."""
    module = sys.modules[name]
    imported = {
        value.__name__ if isinstance(value, ModuleType) else value.__module__
        for value in vars(module).values()
        if _is_compiled_in(value)
    }
    source = Path(getattr(module, "__file__", None) or "")
    checksum = zlib.crc32(source.read_bytes()) if source.is_file() else 0
    for other in sorted(imported - {name}):
        if other.startswith("fewview."):
            checksum = zlib.crc32(_fingerprint(other).to_bytes(4), checksum)
    return checksum


def _is_compiled_in(value: object) -> bool:
    is_named_tuple = isinstance(value, type) and issubclass(value, tuple)
    is_module = isinstance(value, ModuleType) and not hasattr(value, "__path__")
    return is_named_tuple or is_module or type(value).__module__.startswith("numba")
