"""Layout helpers for the widgets' panels."""

from contextlib import suppress
from typing import Any

from magicgui import widgets
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QComboBox, QDockWidget, QLabel, QScrollArea, QSizePolicy
from superqt import QCollapsible

_PANEL_PROPERTY = "napari_bm3d_panel"


def tabify_dock(panel: Any) -> None:
    """If two of our panels are docked in one area, make tabs of them: each needs the height."""
    with suppress(RuntimeError):  # the panel may already be deleted
        if not isinstance(dock := panel.parentWidget(), QDockWidget):
            return
        dock.setProperty(_PANEL_PROPERTY, True)
        window = dock.parentWidget()
        for other in window.findChildren(QDockWidget):
            is_same_area = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            is_docked = other.isVisible() and not other.isFloating()
            if other is not dock and other.property(_PANEL_PROPERTY) and is_same_area and is_docked:
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                return


def keep_narrow(panel: Any) -> None:
    """Keep the long entries of its lists, such as a layer's name, from widening a panel."""
    for choice in panel.findChildren(QComboBox):
        choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)


def reset_keeping_value(choice: widgets.ComboBox) -> None:
    """Renew the entries. magicgui alone would lose the chosen one if its text has changed."""
    value = choice.value
    with choice.changed.blocked():
        choice.reset_choices()
        if value in choice.choices:
            choice.value = value


def wrapped_label() -> widgets.Label:
    label = widgets.Label()
    label.native.setWordWrap(True)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
    label.native.setMinimumWidth(120)
    return label


def row(*controls: Any) -> widgets.Container[Any]:
    container: widgets.Container[Any] = widgets.Container(
        widgets=controls, layout="horizontal", labels=False
    )
    container.margins = (0, 0, 0, 0)
    return container


def form(longest: str, *rows: Any) -> widgets.Container[Any]:
    """Return labelled rows. Labels are at least as wide as the text `longest`, to line forms up."""
    container: widgets.Container[Any] = widgets.Container(widgets=rows)
    container.margins = (0, 0, 0, 0)
    for label in container.native.findChildren(QLabel):
        label.setMinimumWidth(label.fontMetrics().horizontalAdvance(longest) + 6)
    return container


class Fold(QCollapsible):
    """A section that grows with its parts. Its base class keeps the height that it first had."""

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self.setDuration(0)

    def eventFilter(self, _part: Any, event: Any) -> bool:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.Show) and self.isExpanded():
            self.content().setMaximumHeight(self.maximumHeight())
        return False


def folded(section: QCollapsible, *parts: Any) -> widgets.Container[Any]:
    """Put native widgets into a section, and return that as a row for a container."""
    for part in parts:
        section.addWidget(part)
    section.layout().setContentsMargins(0, 0, 0, 0)
    container = row()
    container.native.layout().addWidget(section)
    return container


def scrolling(content: Any) -> Any:
    """Wrap `content` in an area that scrolls vertically only."""
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area
