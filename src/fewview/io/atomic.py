"""Writing a file or a folder so that it appears whole or not at all."""

import os
import platform
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from fewview.model.errors import FewviewError

PathLike = str | os.PathLike[str]

_STAGING = re.compile(r"\.fewview-[0-9a-f]{12}(?:-(?P<host>[0-9a-f]{8})-(?P<pid>\d+))?\.part")
# Whether a process on another machine still runs cannot be asked, so its draft gets this long.
_ABANDONED_SECONDS = 24 * 3600


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise FewviewError(f"The path of one file or folder is needed, not {type(path).__name__}.")
    return Path(path).expanduser()


@contextmanager
def atomic_path(path: PathLike, *, folder: bool = False) -> Iterator[Path]:
    """A path to write to, which takes the place of ``path`` if the block ends without an error.

    It does not exist yet and has the same name, so libraries that go by the suffix behave alike.
    With ``folder`` it is to become a folder, and replaces any folder at ``path`` whole.
    """
    given = as_path(path)
    target = writable_target(given, folder)
    for stale in target.parent.glob(".fewview-*.part"):
        with suppress(OSError):  # another user's, or being removed by another process
            if _is_abandoned(stale):
                _discard(stale)
    staging = target.with_name(f".fewview-{secrets.token_hex(6)}-{_host()}-{os.getpid()}.part")
    try:
        staging.mkdir()
        draft = staging / (given.name or target.name)
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        if not folder:
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        elif target.exists():
            # No system renames one folder over another, so the old one steps aside.
            (staging / ".replaced").mkdir()
            target.rename(staging / ".replaced" / target.name)
        draft.replace(target)
    except OSError as error:
        raise _unwritable(target, error) from error
    finally:
        _discard(staging)


def writable_target(path: Path, folder: bool) -> Path:
    """Where a path leads, unless no file, or no ``folder``, can be put there."""
    # Following links keeps a link a link, and the draft on the target's file system.
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.is_dir():
            raise FewviewError(f"The folder {target.parent} does not exist; create it first.")
        if not target.exists():
            return target
    except OSError as error:
        raise _unwritable(target, error) from error
    if not (target.is_dir() if folder else target.is_file()):
        wanted = "a folder" if folder else "an ordinary file"
        raise FewviewError(f"{target} exists and is not {wanted}; choose another name.")
    if not os.access(target, os.W_OK):
        raise FewviewError(f"{target} is read-only; choose another name.")
    return target


def _unwritable(target: Path, error: OSError) -> FewviewError:
    return FewviewError(
        f"{target} could not be written ({error.strerror or error}); "
        "free some space or choose another place."
    )


def _discard(staging: Path) -> None:
    """Remove a staging folder, after putting back a folder whose replacement never arrived."""
    with suppress(OSError):
        for old in list(staging.glob(".replaced/*")):
            place = staging.with_name(old.name)
            # Once its removal has begun, a folder must not be taken for one to put back.
            old.rename(staging / ".discarded" if place.exists() else place)
        shutil.rmtree(staging, ignore_errors=True)


def _is_abandoned(staging: Path) -> bool:
    if not (name := _STAGING.fullmatch(staging.name)) or staging.is_symlink():
        return False
    if name["host"] == _host():
        return not psutil.pid_exists(int(name["pid"]))
    changed = max(path.lstat().st_mtime for path in (staging, *staging.rglob("*")))
    return time.time() - changed > _ABANDONED_SECONDS


def _host() -> str:
    """Names the processes whose numbers this one can see: those of its machine or container."""
    namespace = Path("/proc/self/ns/pid")
    name = f"{platform.node()} {namespace.exists() and namespace.stat().st_ino}"
    return f"{zlib.crc32(name.encode()):08x}"
