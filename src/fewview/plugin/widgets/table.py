"""A table that sorts by value."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from fewview.plugin.widgets.layout import Embedded

_VALUE, _NUMBER = Qt.ItemDataRole.UserRole, Qt.ItemDataRole.UserRole + 1


class Table(Embedded):
    """Rows of named values. ``rows`` keeps them unrounded, for export."""

    picked = Signal(int)
    """The index in ``rows`` of a row that was clicked."""

    def __init__(self, most_rows: int = 8) -> None:
        self._most_rows = most_rows
        self.grid = QTableWidget()
        super().__init__(self.grid)
        self.rows: list[Mapping[str, Any]] = []
        self.grid.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.grid.setWordWrap(False)
        self.grid.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.grid.setStyleSheet("QHeaderView::section { padding: 2px; }")
        self._across = cast(QHeaderView, self.grid.horizontalHeader())
        self._across.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self._across.setStretchLastSection(True)
        self._down = cast(QHeaderView, self.grid.verticalHeader())
        self._down.hide()
        self.grid.hide()
        self.grid.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.grid.itemClicked.connect(lambda cell: self.picked.emit(cell.data(_NUMBER)))

    def fill(self, rows: Sequence[Mapping[str, Any]], headings: Mapping[str, str]) -> None:
        """Show the columns that ``headings`` names."""
        self.rows = list(rows)
        self.grid.setSortingEnabled(False)
        self.grid.setRowCount(len(rows))
        self.grid.setColumnCount(len(headings))
        self.grid.setHorizontalHeaderLabels(list(headings.values()))
        metrics = self.grid.fontMetrics()
        for across, (name, heading) in enumerate(headings.items()):
            width = metrics.horizontalAdvance(heading)
            for down, values in enumerate(rows):
                self.grid.setItem(down, across, cell := _Cell(values.get(name), down))
                width = max(width, metrics.horizontalAdvance(cell.text()))
            self.grid.setColumnWidth(across, min(width + 14, metrics.averageCharWidth() * 24))
        self.grid.setSortingEnabled(True)
        height = metrics.height() + 6
        self._down.setMinimumSectionSize(height)
        self._down.setDefaultSectionSize(height)
        self._across.setFixedHeight(height + 2)
        bar = self.grid.horizontalScrollBar().sizeHint().height()  # type: ignore[union-attr]
        self.grid.setFixedHeight(height * (min(len(rows), self._most_rows) + 1) + bar + 6)
        self.grid.setVisible(bool(rows))


class _Cell(QTableWidgetItem):
    def __init__(self, value: Any, number: int) -> None:
        super().__init__(_text(value))
        self.setData(_NUMBER, number)
        self.setData(_VALUE, value)
        if not isinstance(value, str):
            self.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def __lt__(self, other: QTableWidgetItem) -> bool:
        return _rank(self.data(_VALUE)) < _rank(other.data(_VALUE))


def _rank(value: Any) -> tuple[int, Any]:
    if isinstance(value, str):
        return 1, value.casefold()
    return (2, 0) if value is None or value != value else (0, value)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 0.1 or abs(value) >= 1e4 else f"{value:.4g}"
    return "–" if value is None else str(value)
