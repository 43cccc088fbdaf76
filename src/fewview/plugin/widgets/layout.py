"""Arranging magicgui widgets."""

from magicgui.widgets import Container, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy, QWidget
from superqt import QCollapsible

_LABEL_CHARACTERS = 15


def column(*widgets: Widget) -> Container:
    return _tight(Container(widgets=widgets, labels=False))


def row(*widgets: Widget, label: str = "") -> Container:
    return _tight(Container(widgets=widgets, labels=False, layout="horizontal", label=label))


def form(*widgets: Widget) -> Container:
    """Widgets with their labels on the left, in a column that all forms share."""
    container = _tight(Container(widgets=widgets))
    for widget in widgets:
        # magicgui sizes labels form by form, and offers no public way to reach them.
        if (labelled := widget._labeled_widget()) is not None:
            label = labelled._label_widget.native
            label.setWordWrap(True)
            label.setFixedWidth(label.fontMetrics().averageCharWidth() * _LABEL_CHARACTERS)
            label.setToolTip(widget.native.toolTip())
    return container


class Embedded(Container):
    """A Qt widget among magicgui widgets."""

    def __init__(self, inner: QWidget, label: str = "") -> None:
        super().__init__(labels=False, label=label)
        _tight(self).native.layout().addWidget(inner)


class Section(Embedded):
    """A titled group that folds."""

    def __init__(self, title: str, *widgets: Widget, folded: bool = True) -> None:
        self._fold = QCollapsible(title, collapsedIcon="▸", expandedIcon="▾")
        super().__init__(self._fold)
        self.body = column(*widgets)
        self._fold.addWidget(self.body.native)
        self._fold.setDuration(0)
        self._fold.layout().setContentsMargins(0, 4, 0, 0)
        self._fold.layout().setSpacing(0)
        self._fold.content().layout().setContentsMargins(0, 2, 0, 0)
        button = self._fold.toggleButton()
        button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        button.setStyleSheet("text-align: left; font-weight: bold; background: transparent;")
        self.toggled = self._fold.toggled
        self.toggled.connect(self._fit)
        self.set_folded(folded)

    @property
    def folded(self) -> bool:
        return not self._fold.isExpanded()

    def set_folded(self, folded: bool) -> None:
        (self._fold.collapse if folded else self._fold.expand)(animate=False)

    def _fit(self, expanded: bool) -> None:
        # QCollapsible caps the height at what the content needed when it was unfolded.
        self._fold.content().setVisible(expanded)
        if expanded:
            self._fold.content().setMaximumHeight(100_000)


def let_shrink(widget: Widget) -> None:
    """Keep long text in a widget from widening the dock."""
    widget.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)


def _tight(container: Container) -> Container:
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container
