"""What makes a run the same run: its settings, its input files and the software."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import fewview
from fewview.io.reading import read_result
from fewview.io.settings import Settings
from fewview.model.errors import FewviewError

# The settings file of a scanner stands for the projections that lie beside it.
_DESCRIPTIONS = (".xtekct", ".log")


def identity_of(source: Path, settings: Settings, **layout: Any) -> dict[str, Any]:
    """JSON values that differ whenever the result might."""
    files = [source, *settings.files()]
    if source.suffix.lower() in _DESCRIPTIONS:
        files += sorted(source.parent.glob(f"{source.stem}*[0-9].*"))
    return {
        **settings.to_dict(),
        **layout,
        "napari-fewview": fewview.__version__,
        "files": digest([_stamp(path) for path in files]),
    }


def is_result_of(output: Path, identity: Mapping[str, Any]) -> bool:
    """Whether ``output`` is the finished result of this very run."""
    try:
        result = read_result(output, lazy=True)
    except FewviewError:
        return False
    return result.complete and result.provenance.get("job") == digest(identity)


def digest(values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def _stamp(path: Path) -> list[Any]:
    """Sizes and times of change, since reading a large scan only to compare it would take long."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    own = (file for file in files if file.is_file() and not file.name.startswith("."))
    return [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in own]
