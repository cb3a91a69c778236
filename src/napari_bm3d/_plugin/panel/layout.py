"""Small parts that the widgets are laid out with."""

from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QScrollArea, QSizePolicy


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
