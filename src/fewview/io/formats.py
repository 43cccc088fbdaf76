"""Which module reads or writes a path.

A format's module is imported when it is first needed, and has those of these that apply:
``identify(path)``, ``read_raw(path, lazy)`` and ``read_image(path, lazy)`` for other programs'
files; ``read_header(path)``, ``read_record(path, header, lazy)`` and ``write(path, record)``
for ours.
"""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from fewview.model.errors import FewviewError

WRITTEN = {".tif": "tiff", ".tiff": "tiff"}
READ = WRITTEN | {".mat": "matlab"}


def reader_for(path: Path) -> ModuleType:
    if not path.exists():
        raise FewviewError(f"{path} does not exist; check the path.")
    if name := _by_suffix(path, READ):
        return import_module(f"fewview.io.{name}")
    raise FewviewError(f"{path.name} is of no known format; use one of {', '.join(READ)}.")


def writer_for(path: Path) -> ModuleType:
    if name := _by_suffix(path, WRITTEN):
        return import_module(f"fewview.io.{name}")
    raise FewviewError(f"{path.name} names no format to write; end it in {', '.join(WRITTEN)}.")


def _by_suffix(path: Path, formats: dict[str, str]) -> str | None:
    name = path.name.lower()
    return next((module for suffix, module in formats.items() if name.endswith(suffix)), None)
