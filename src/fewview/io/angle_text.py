"""Finding the angles in a text file: a column, a row or a table, under any title or header."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fewview.io.text import read_lines
from fewview.io.units import angle_unit
from fewview.model.errors import FewviewError

ANGLE_WORDS = re.compile(r"ang(?:le|ul|ol)|winkel|theta|θ|omega|tilt|rot|deg|(?<![a-z])rad|°", re.I)
_UNIT = r"(?:°|º|deg(?:rees?)?|rad(?:ians?)?)"
_NUMBER = re.compile(rf"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*{_UNIT}?:?", re.I)
_COMMENT = re.compile(r"(?:^|\s)(?:#|%|//)(.*)")


@dataclass(frozen=True)
class _Row:
    line: int
    text: str
    cells: list[str]

    @property
    def numeric(self) -> tuple[bool, ...]:
        return tuple(bool(_NUMBER.fullmatch(cell)) for cell in self.cells if cell)


def parse(path: Path) -> tuple[NDArray[np.float64], str | None]:
    """The angles as written, and their unit if the file names it."""
    lines, comments = {}, []
    for number, line in enumerate(read_lines(path), 1):
        line = re.sub(r"[\[\]{}]", " ", line.replace("\u2212", "-"))
        if comment := _COMMENT.search(line):
            comments.append(comment[1].strip())
            line = line[: comment.start()]
        if line.strip(' \t,;"') and not line.lower().startswith("sep="):
            lines[number] = line.strip(" ")
    above, rows = _table(path, _split(path, lines))
    header = above[-1] if above else _Row(0, "", _cells(comments[-1], True) if comments else [])
    cells, label = _angle_cells(path, header.cells, rows)
    titles = " ".join([row.text for row in above] + comments)
    return _values(cells), angle_unit(cells[-1]) or angle_unit(label) or angle_unit(titles)


def _split(path: Path, lines: dict[int, str]) -> list[_Row]:
    """Cut lines into cells, once it is clear whether commas separate numbers or their decimals."""
    texts = list(lines.values())
    data = [text for text in texts if not re.search(r"[^\W\deE]", re.sub(_UNIT, "", text))]
    header = texts[texts.index(data[0]) - 1] if data and data[0] != texts[0] else ""
    sample = data or texts[-1:]
    pairs = [re.fullmatch(r"(\d+),(-?\d+)", text) for text in data]
    separates = any(re.search(r",[\s,\"-]|,$|,\S*[,.]|\.\S*,|\",", text) for text in sample)
    if any(re.search(r"[;\t]", text) for text in sample):
        separates = False
    elif len(pairs) > 2 and all(pairs):
        first, second = np.array([pair.groups() for pair in pairs if pair], float).T
        if re.fullmatch(r"[^,]+,[^,\s][^,]*", header):
            separates = True
        elif not separates and _counts_up(first) and np.ptp(second) > 0:
            raise FewviewError(
                f"A line such as {data[1]!r} in {path.name} is either one angle with a decimal "
                "comma or an index and an angle; use decimal points, or add a header index,angle."
            )
    return [_Row(number, text, _cells(text, separates)) for number, text in lines.items()]


def _cells(text: str, commas_separate: bool) -> list[str]:
    for delimiter in ";\t," if commas_separate else ";\t":
        if delimiter in text:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip().strip("'") for cell in cells]
    # A unit belongs to the number or the column's name before it.
    joined = re.sub(rf"\s+(?=\(?{_UNIT}\)?(?:\s|$))", "", text, flags=re.I)
    return [cell.strip("\"'") for cell in re.split(r"\s+|(?<=[:=])", joined) if cell]


def _table(path: Path, rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """The rows of titles, and the rows of data under them."""
    while rows and not any(rows[-1].numeric):
        rows = rows[:-1]
    if not rows:
        raise FewviewError(f"{path.name} holds no numbers; give a list with one angle per view.")
    last = rows[-1].numeric
    alike = [all(row.numeric) if all(last) else row.numeric == last for row in rows]
    start = len(rows) - alike[::-1].index(False) if False in alike else 0
    # Numbers above a header that names the angles are a preamble; elsewhere they are data.
    strays = [row for row in rows[:start] if all(row.numeric) or row.numeric == last]
    if strays and not (ANGLE_WORDS.search(rows[start - 1].text) and len(strays) < 3):
        odd = rows[start - 1] if all(last) or sum(alike) > 1 else rows[-1]
        raise FewviewError(
            f"Line {odd.line} of {path.name} ({odd.text[:40]!r}) is not an angle; "
            "correct or delete it."
        )
    return rows[:start], rows[start:]


def _angle_cells(path: Path, names: list[str], rows: list[_Row]) -> tuple[list[str], str]:
    """The cells that hold the angles, and their label."""
    filled = [cell for row in rows for cell in row.cells if cell]
    if len(rows) == 1 or all(row.numeric == (True,) for row in rows):
        return filled, " ".join(cell for cell in filled if not _NUMBER.fullmatch(cell))
    columns = {}
    if len({len(row.cells) for row in rows}) == 1:
        for index, column in enumerate(zip(*(row.cells for row in rows), strict=True)):
            if all(map(_NUMBER.fullmatch, column)):
                columns[index] = list(column)
    labels = dict(enumerate(names)) if len(names) == len(rows[0].cells) else {}
    named = [index for index in columns if ANGLE_WORDS.search(labels.get(index, ""))]
    rest = list(columns)
    if len(rest) > 1 and _counts_up(_values(columns[rest[0]])):
        rest = rest[1:]
    for picked in (named, rest):
        if len(picked) == 1:
            return columns[picked[0]], labels.get(picked[0], "")
    if all(all(row.numeric) for row in rows):
        steps = np.diff(_values(filled))
        if (steps > 0).all() or (steps < 0).all():  # one list, wrapped over several lines
            return filled, ""
    raise FewviewError(
        f"{path.name} has several columns and none is plainly the angles; "
        "head that column 'angle' and fill each of its cells, or delete the others."
    )


def _values(cells: list[str]) -> NDArray[np.float64]:
    matches = filter(None, map(_NUMBER.fullmatch, cells))
    return np.array([float(match[1].replace(",", ".")) for match in matches])


def _counts_up(values: NDArray[np.float64]) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
