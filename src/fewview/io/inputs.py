"""Recording which files a reader uses.

Readers do not list their files. The shared parts that they open them with report each one:
``limits.plain_errors``, ``text.read_lines`` and ``lazy.open_array``.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_files: ContextVar[set[Path] | None] = ContextVar("files", default=None)


@contextmanager
def recording() -> Iterator[set[Path]]:
    """The set of the absolute paths that this thread reports within the block."""
    token = _files.set(files := set[Path]())
    try:
        yield files
    finally:
        _files.reset(token)


def report(paths: Iterable[Path]) -> None:
    """Add to the recording. Without one, ``paths`` is not even iterated."""
    if (files := _files.get()) is not None:
        files.update(path.absolute() for path in paths)
