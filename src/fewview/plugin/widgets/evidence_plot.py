"""A finding's curve, small enough to stand beside a button."""

from typing import Any

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from fewview.model.finding import Evidence
from fewview.plugin.work.charts import COLOURS

_HEIGHT, _CAPTION, _MARGIN = 46, 13, 3


class EvidencePlot(QWidget):
    """The measured curve, what was expected as a dotted one, and dots where the fault lies."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self.evidence: Evidence | None = None

    def draw(self, evidence: Evidence | None) -> None:
        self.evidence = evidence if evidence and len(evidence.x) > 1 else None
        self.setFixedHeight(_HEIGHT if self.evidence else 0)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if (shown := self.evidence) is None:
            return
        values = (*shown.y, *shown.expected)
        across = (min(shown.x), max(shown.x)), (_MARGIN, self.width() - _MARGIN)
        down = (min(values), max(values)), (_HEIGHT - _CAPTION - _MARGIN, _MARGIN)

        def points(heights: Any) -> list[QPointF]:
            places = zip(np.interp(shown.x, *across), np.interp(heights, *down), strict=False)
            return [QPointF(x, y) for x, y in places]

        ink = QColor(get_theme(self._viewer.theme).text.as_hex())
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(ink, 1, Qt.PenStyle.DotLine))
            painter.drawPolyline(QPolygonF(points(shown.expected)))
            painter.setPen(QPen(QColor(COLOURS[1]), 1))
            painter.drawPolyline(QPolygonF(measured := points(shown.y)))
            painter.setPen(QPen(QColor(COLOURS[0]), 4, cap=Qt.PenCapStyle.RoundCap))
            painter.drawPoints(QPolygonF([measured[index] for index in shown.marked]))
            font = painter.font()
            font.setPointSizeF(7.5)
            painter.setFont(font)
            painter.setPen(ink)
            caption = f"{shown.y_label}, by {shown.x_label[:1].lower()}{shown.x_label[1:]}"
            painter.drawText(_MARGIN, _HEIGHT - 2, caption)
