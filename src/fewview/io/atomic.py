"""Writing a file or a folder so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fewview.model.errors import FewviewError

PathLike = str | os.PathLike[str]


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
    staging = target.with_name(f".fewview-{secrets.token_hex(6)}.part")
    try:
        staging.mkdir()
        draft = staging / (given.name or target.name)
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        if folder:
            _swap_folder(draft, target)
        else:
            _flush(draft, target)
    except OSError as error:
        raise _unwritable(target, error) from error
    finally:
        shutil.rmtree(staging, ignore_errors=True)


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


def _flush(draft: Path, target: Path) -> None:
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    draft.replace(target)


def _swap_folder(draft: Path, target: Path) -> None:
    if not target.exists():
        draft.rename(target)
        return
    # No system renames one folder over another, so the old one steps aside until the new one is in.
    old = target.rename(target.with_name(f"{target.name}.{secrets.token_hex(4)}.old"))
    try:
        draft.rename(target)
    except BaseException:
        old.rename(target)
        raise
    shutil.rmtree(old, ignore_errors=True)
