"""Refusing an output that would harm an input."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path

from fewview.io.formats.table import is_zarr
from fewview.model.errors import FewviewError


def require_spared(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse an output that is an input, holds one, lies in an input store, or is named twice.

    Files are compared as the file system sees them, so links and spellings make no difference.
    """
    paths = sorted(filter(os.path.exists, (path.expanduser() for path in inputs)), key=str)
    read = {_identity(path): path for path in paths}
    # A link is lost with the folder that holds it, and its target with the one that holds that.
    targets = [*paths, *(_real(path) for path in paths if path.is_symlink())]
    folders = {path.parent: path for path in targets if path.name != ".."}
    holders = {_identity(up): path for f, path in folders.items() for up in _upwards(f)}
    written: dict[Hashable, Path] = {}
    for output in outputs:
        real = _real(output)
        stores = (up for up in real.parents if _identity(up) in read and is_zarr(up))
        if (identity := _identity(real)) in read:
            harm = f"would replace the input {read[identity]}"
        elif identity in holders:
            harm = f"holds the input {holders[identity]}"
        elif store := next(stores, None):
            harm = f"lies inside the input {store}"
        elif identity in written:
            harm = f"is the same file as the output {written[identity]}"
        else:
            written[identity] = output
            continue
        raise FewviewError(f"The output {output.name or output} {harm}; choose another name.")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path.expanduser()))


def _upwards(folder: Path) -> list[Path]:
    real = _real(folder)
    return [real, *real.parents]


def _identity(path: Path) -> Hashable:
    """What all the names of one file share, whether or not it exists yet."""
    try:
        status = path.stat()
    except OSError:
        return path.as_posix().casefold() if _ignores_case(path) else path
    return (status.st_dev, status.st_ino or _real(path))  # some network drives number no files


def _ignores_case(path: Path) -> bool:
    folder = str(next(filter(os.path.exists, path.parents), path))
    try:
        return folder != folder.swapcase() and Path(folder).samefile(folder.swapcase())
    except OSError:
        return False
