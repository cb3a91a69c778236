"""A small plot of the noise's variance against the signal."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._noise import Law


class Line(NamedTuple):
    signals: NDArray[np.float64]
    variances: NDArray[np.float64]
    colour: str

    @staticmethod
    def of(law: Law, low: float, high: float, colour: str) -> "Line":
        signals = np.linspace(low, high, 48)
        return Line(signals, law.variances(signals), colour)


class VariancePlot(QWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[Line] = []
        self.setFixedHeight(120)

    def show_lines(self, lines: list[Line]) -> None:
        self.lines = lines
        self.update()

    def paintEvent(self, _event: Any) -> None:
        if not self.lines:
            return
        low = min(line.signals[0] for line in self.lines)
        high = max(line.signals[-1] for line in self.lines)
        top = 1.1 * max(line.variances.max() for line in self.lines) or 1
        painter, row = QPainter(self), self.fontMetrics().height()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        whole = QRectF(self.rect()).adjusted(2, 0, -2, 0)
        box, align = whole.adjusted(0, row, 0, -row), Qt.AlignmentFlag
        painter.drawText(whole, align.AlignTop | align.AlignLeft, f"Variance, 0 to {top:.3g}")
        labels = {align.AlignLeft: f"{low:.4g}", align.AlignHCenter: "Signal"}
        for side, text in (labels | {align.AlignRight: f"{high:.4g}"}).items():
            painter.drawText(whole, align.AlignBottom | side, text)
        painter.drawPolyline(QPolygonF([box.topLeft(), box.bottomLeft(), box.bottomRight()]))
        ink = painter.pen().color()
        for line in self.lines:
            across = box.left() + (line.signals - low) / (high - low or 1) * box.width()
            down = box.bottom() - line.variances / top * box.height()
            painter.setPen(QPen(QColor(line.colour) if line.colour else ink, 2))
            painter.drawPolyline(QPolygonF(list(map(QPointF, across, down))))
        painter.end()
