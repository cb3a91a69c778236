"""Small parts that the widgets are laid out with."""

from contextlib import suppress
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QDockWidget, QLabel, QScrollArea, QSizePolicy

_IS_OURS = "napari_bm3d_panel"


def share_room(panel: Any) -> None:
    """Make a tab of a panel that napari has docked under another of ours: both need the height."""
    with suppress(RuntimeError):  # it may be gone by now
        if not isinstance(dock := panel.parentWidget(), QDockWidget):
            return
        dock.setProperty(_IS_OURS, True)
        window = dock.parentWidget()
        for other in window.findChildren(QDockWidget):
            is_near = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            is_docked = other.isVisible() and not other.isFloating()
            if other is not dock and other.property(_IS_OURS) and is_near and is_docked:
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                return


def keep_narrow(choice: widgets.ComboBox) -> None:
    """A long layer name must not widen the dock."""
    policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    choice.native.setSizeAdjustPolicy(policy)


def wrapped_label() -> widgets.Label:
    label = widgets.Label()
    label.native.setWordWrap(True)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
    label.native.setMinimumWidth(120)
    return label


def row(*parts: Any) -> widgets.Container[Any]:
    made: widgets.Container[Any] = widgets.Container(
        widgets=parts, layout="horizontal", labels=False
    )
    made.margins = (0, 0, 0, 0)
    return made


def form(longest: str, *rows: Any) -> widgets.Container[Any]:
    made: widgets.Container[Any] = widgets.Container(widgets=rows)
    made.margins = (0, 0, 0, 0)
    for label in made.native.findChildren(QLabel):
        label.setMinimumWidth(label.fontMetrics().horizontalAdvance(longest) + 6)
    return made


def scrolling(content: Any) -> Any:
    """The content takes the width that there is, and any height."""
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area
