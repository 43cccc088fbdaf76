"""How much memory there is, and refusing a job that would get the process killed.

The machine's free memory is only one limit. A container or a cluster job has its own, which the
system enforces by killing the process, and the user may state a cap.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path, PurePosixPath

import psutil

from fewview.model.errors import FewviewError

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUP_ROOT = Path("/sys/fs/cgroup")
# By a cgroup's controller ("" in version 2): its limit, its use, and the prefix of its statistics.
_GROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}

_cap: ContextVar[float | None] = ContextVar("memory_cap", default=None)


def available_memory() -> int:
    """Bytes that this process can still take."""
    own_limit = min(_stated_cap(), _slurm_limit())
    room = min(psutil.virtual_memory().available, own_limit - used_memory(), *_cgroup_rooms())
    return max(0, int(min(room, address_limit() - psutil.Process().memory_info().vms)))


def address_limit() -> float:
    """The bytes of address space that ``ulimit -v`` allows, in which libraries count in full."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    limit, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
    return math.inf if limit == psutil.RLIM_INFINITY else limit


def used_memory() -> int:
    """Bytes that this process holds now."""
    return int(psutil.Process().memory_info().rss)


def require_memory(needed: int, job: str) -> None:
    available = available_memory()
    if needed > available:
        raise FewviewError(
            f"{job} needs about {size_text(needed)} of memory and {size_text(available)} is free; "
            "use a coarser grid or bin the scan, or let `fewview reconstruct` work in slabs."
        )


@contextmanager
def memory_cap(size: float | None) -> Iterator[None]:
    """Count the whole process as limited to ``size`` bytes, in place of ``FEWVIEW_MEMORY``.

    It holds for this thread. None changes nothing.
    """
    token = _cap.set(_cap.get() if size is None else size)
    try:
        yield
    finally:
        _cap.reset(token)


def parse_size(name: str, size: str | float) -> int:
    """Bytes, from a number of them or from text such as ``"8GB"``, ``"500 MiB"`` or ``"1.5G"``."""
    value = math.nan
    if isinstance(size, int | float):
        value = size
    elif match := re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?", str(size).strip().lower()):
        value = float(match[1]) * (1024 if match[3] else 1000) ** (1 + "kmgt".index(match[2]))
    if not 1 <= value < math.inf:
        raise FewviewError(f"{name} must be a size with a unit, such as 8GB, not {size!r}.")
    return int(value)


def size_text(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= 0.9995 * scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size / 1e3:.3g} kB"


def _stated_cap() -> float:
    if (cap := _cap.get()) is not None:
        return cap
    setting = os.environ.get("FEWVIEW_MEMORY", "").strip()
    return parse_size("FEWVIEW_MEMORY", setting) if setting else math.inf


def _slurm_limit() -> float:
    """The job's share of this node, for sites that enforce it by polling and not by a cgroup."""
    per_node, per_cpu, cpus = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return 2**20 * (per_node or per_cpu * cpus) or math.inf


def _cgroup_rooms() -> Iterator[int]:
    """What is left in each control group that holds this process: its own and those above it."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controller, name = line.split(":", 2)
        if controller not in _GROUP_FILES:
            continue
        limit_file, use_file, prefix = _GROUP_FILES[controller]
        group = PurePosixPath(name.lstrip("/"))
        # A container sees its own group as the root, whatever name the host gave it.
        for folder in (_GROUP_ROOT / controller / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):  # no such group, or a limit of "max"
                limit, use = (int((folder / file).read_text()) for file in (limit_file, use_file))
                yield limit - use + _cached_files(folder, prefix)


def _cached_files(group: Path, prefix: str) -> int:
    """File pages count as used, but are given back before anything is killed."""
    with suppress(OSError):
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        return sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return 0
