"""Refusing a job that would get the process killed."""

import psutil

from fewview.model.errors import FewviewError


def available_memory() -> int:
    """Bytes that this process can still take."""
    return int(psutil.virtual_memory().available)


def require_memory(needed: int, job: str) -> None:
    available = available_memory()
    if needed > available:
        raise FewviewError(
            f"{job} needs about {needed / 1e9:.3g} GB of memory and {available / 1e9:.3g} GB is "
            "free; use a coarser grid or bin the scan, or let `fewview reconstruct` work in slabs."
        )
