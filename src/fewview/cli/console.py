"""What commands print: results on standard output, progress and warnings on standard error."""

import json
import math
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fewview.model.errors import FewviewError

_SECONDS_BETWEEN_LOG_LINES = 30
_KEYWORD = re.compile(
    r"(?:(?<=give )|(?<=with )|(?<=needs )|(?<=and )|(?<=as ))(angles_deg|angle_unit|angle_lines"
    r"|view_axis|dataset|beam(?==)|pitch(?= if|\.)|axis_column|source_to_axis|source_to_detector)\b"
)


def with_options(sentence: str) -> str:
    """A remedy that names keywords of ``read_scan``, put in terms of the options for them."""
    sentence = _KEYWORD.sub(lambda m: "--" + m[0].removesuffix("_deg").replace("_", "-"), sentence)
    return re.sub(r"slice\((\d+), (\d+)\)", r"\1:\2", sentence)


def emit(as_json: bool, values: Any, text: str) -> None:
    if as_json:
        print(json.dumps(_strict(values), default=str))
    else:
        # Names and notes come from files, and must not steer the terminal or defeat its encoding.
        text = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding))


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Aligned columns under the keys; a column with no values is left out."""
    names = dict.fromkeys(name for row in rows for name in row if row[name] is not None)
    cells = [list(names), *([cell(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def cell(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name}={cell(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return f"({', '.join(map(cell, value))})"
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def warn_of(*records: Mapping[str, Any]) -> list[str]:
    """Show the ``warnings`` of provenances and reports, and give them as one list."""
    found = list(dict.fromkeys(text for record in records for text in record.get("warnings", ())))
    for text in found:
        warnings.warn(text, stacklevel=2)
    return found


def require_free(path: Path | None, overwrite: bool) -> None:
    """Refuse an output before the work, rather than after it."""
    if path is None:
        return
    path = path.expanduser()
    if path.exists() and not overwrite:
        raise FewviewError(f"{path} exists; choose another name, or pass --overwrite.")
    if not path.absolute().parent.is_dir():
        raise FewviewError(f"The folder {path.parent} does not exist; create it first.")


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """Takes the fraction done and the stage. Without a terminal, it logs a line now and then."""
    if not sys.stderr.isatty():
        yield _Log()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)

        def report(fraction: float, stage: str) -> None:
            if fraction < bar.tasks[0].completed:
                bar.reset(task)
            bar.update(task, completed=fraction, description=stage)

        yield report


class _Log:
    def __init__(self) -> None:
        self._last = time.monotonic()

    def __call__(self, fraction: float, stage: str) -> None:
        if time.monotonic() - self._last >= _SECONDS_BETWEEN_LOG_LINES:
            self._last = time.monotonic()
            print(f"{time.strftime('%H:%M:%S')} {stage}: {fraction:.0%}", file=sys.stderr)


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    if isinstance(value, Mapping):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
