"""The draggable line on the canvas between the original and the result."""

from typing import Any

from qtpy.QtCore import QEvent, QRect, Qt
from qtpy.QtGui import QColor, QPainter, QRegion
from qtpy.QtWidgets import QWidget

from ..state import State

_GRIP = 6  # the line can be grabbed within this many pixels on either side
_LABEL_WIDTH, _LABEL_HEIGHT = 90, 22


class Divider(QWidget):  # type: ignore[misc]
    """A widget over the canvas, masked to the line and its labels so that other clicks pass."""

    def __init__(self, state: State, canvas: Any) -> None:
        super().__init__(canvas)
        self._state = state
        self.setStyleSheet("background: transparent")
        self.setCursor(Qt.CursorShape.SplitHCursor)
        canvas.installEventFilter(self)
        self._place()
        self.hide()

    def _place(self) -> None:
        canvas = self.parentWidget()
        middle = round(self._state.chosen.divider * canvas.width())
        self.setGeometry(middle - _LABEL_WIDTH, 0, 2 * _LABEL_WIDTH, canvas.height())
        line = QRegion(_LABEL_WIDTH - _GRIP, 0, 2 * _GRIP, canvas.height())
        self.setMask(line.united(QRegion(0, 0, 2 * _LABEL_WIDTH, _LABEL_HEIGHT)))

    def eventFilter(self, _canvas: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._place()
        return False

    def mousePressEvent(self, event: Any) -> None:
        event.accept()  # or the canvas would get the drag

    def mouseMoveEvent(self, event: Any) -> None:
        fraction = (self.x() + event.pos().x()) / self.parentWidget().width()
        self._state.chosen.divider = min(max(fraction, 0.01), 0.99)
        self._place()

    def paintEvent(self, _event: Any) -> None:
        painter, white = QPainter(self), QColor("white")
        painter.fillRect(0, 0, 2 * _LABEL_WIDTH, _LABEL_HEIGHT, QColor(0, 0, 0, 170))
        painter.fillRect(_LABEL_WIDTH - 1, 0, 2, self.height(), white)
        painter.fillRect(_LABEL_WIDTH - _GRIP, self.height() // 2 - 20, 2 * _GRIP, 40, white)
        painter.setPen(white)
        for side, text in enumerate(("Original", self._state.verb.done.capitalize())):
            box = QRect(side * _LABEL_WIDTH, 0, _LABEL_WIDTH, _LABEL_HEIGHT)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
        painter.end()
