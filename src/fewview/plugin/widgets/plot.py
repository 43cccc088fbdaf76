"""Curves in the colours of napari's theme."""

import html
from itertools import cycle
from typing import Any

from napari.utils.theme import get_theme
from qtpy.QtWidgets import QLabel, QSizePolicy, QVBoxLayout, QWidget

from fewview.plugin.widgets.layout import Embedded
from fewview.plugin.work.charts import COLOURS, Chart

PLOT_FILES = "Picture (*.png);;Vector drawing (*.svg);;Numbers (*.csv)"


class Plot(Embedded):
    """Shows a ``Chart``. pyqtgraph is loaded with the first one, so that docks open quickly."""

    def __init__(self, viewer: Any, height: int = 210) -> None:
        self._frame = QWidget()
        self._column = QVBoxLayout(self._frame)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(0)
        super().__init__(self._frame)
        self.chart: Chart | None = None
        self._viewer, self._height = viewer, height
        self._canvas: Any = None
        self._style: object = None
        self._legend = QLabel()
        self._legend.setWordWrap(True)
        self._legend.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._curves: list[Any] = []
        viewer.events.theme.connect(self._redraw)
        self._frame.destroyed.connect(lambda: viewer.events.theme.disconnect(self._redraw))

    def draw(self, chart: Chart | None) -> None:
        self.chart = chart if chart and chart.curves else None
        self._frame.setVisible(self.chart is not None)
        if chart is None or self.chart is None:
            return
        axes = (chart.x_label, chart.y_label, chart.log_x, chart.log_y)
        if (style := (self._viewer.theme, *axes, *chart.curves)) != self._style:
            self._style = style
            self._set_up(chart)
        for curve, (x, y) in zip(self._curves, chart.curves.values(), strict=True):
            curve.setData(x, y, connect="finite")

    def _redraw(self, event: object = None) -> None:
        self.draw(self.chart)

    def _set_up(self, chart: Chart) -> None:
        import pyqtgraph

        if self._canvas is None:
            self._canvas = pyqtgraph.PlotWidget(enableMenu=False)
            self._canvas.setFixedHeight(self._height)
            # The wheel has to scroll the dock.
            self._canvas.setMouseEnabled(False, False)
            self._canvas.wheelEvent = lambda event: event.ignore()
            self._canvas.hideButtons()
            self._canvas.getPlotItem().setContentsMargins(0, 8, 8, 0)
            for side in ("bottom", "left"):
                # Only now: on an axis with a label, this call freezes a scale such as 1000.
                self._canvas.getAxis(side).enableAutoSIPrefix(False)
            self._column.addWidget(self._canvas)
            self._column.addWidget(self._legend)
        theme = get_theme(self._viewer.theme)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        plot = self._canvas.getPlotItem()
        plot.clear()
        self._canvas.setBackground(paper)
        # Below the plot, a legend hides no curve.
        keys = (
            f'<font color="{colour}">■</font>' + html.escape(f" {name}").replace(" ", "&nbsp;")
            for name, colour in zip(chart.curves, cycle(COLOURS))
        )
        self._legend.setText(f"<span>{' &nbsp; '.join(keys)}</span>")
        self._legend.setVisible(len(chart.curves) > 1)
        for side, label in (("bottom", chart.x_label), ("left", chart.y_label)):
            axis = plot.getAxis(side)
            axis.setStyle(maxTickLevel=1)
            axis.logTickStrings = _log_labels
            axis.setPen(theme.secondary.as_hex())
            axis.setTextPen(ink)
            axis.setLabel(html.escape(label), color=ink)
        plot.setLogMode(chart.log_x, chart.log_y)
        self._curves = [
            plot.plot(
                pen=pyqtgraph.mkPen(colour, width=1),
                antialias=True,
                symbol="o" if chart.markers else None,
                symbolSize=6,
                symbolPen=None,
                symbolBrush=colour,
            )
            for _, colour in zip(chart.curves, cycle(COLOURS))
        ]


def _log_labels(exponents: list[float], scale: float, spacing: float | None) -> list[str]:
    """pyqtgraph labels every tick of a decade, and they run into each other."""
    labels = [f"{10**exponent:.3g}" for exponent in exponents]
    if len(labels) < 5 or spacing is not None:
        return labels
    return [label if f"{float(label):.0e}"[0] in "125" else "" for label in labels]
