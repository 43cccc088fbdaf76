"""Tables as CSV that a spreadsheet opens safely."""

import csv
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fewview.io.atomic import PathLike, atomic_path

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_table(path: PathLike, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows as CSV, with a column for each key in the order in which the keys first appear.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers keep every
    digit, and a missing value or None is an empty cell.
    """
    rows = list(rows)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    # The byte-order mark makes Excel read UTF-8; quotes keep text in one cell where ; separates.
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, numbers.Real):
        return value
    text = str(value)
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky else text
