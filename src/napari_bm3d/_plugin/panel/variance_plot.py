"""A small plot of the noise's variance against the signal."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from ..._assessment import NoiseLevels, number
from ..._noise import Law


class PlottedChannel(NamedTuple):
    """A channel's modelled curve, and its measured points."""

    signals: NDArray[np.float64]
    variances: NDArray[np.float64]
    measured: NoiseLevels
    #: Empty for the theme's text colour.
    colour: str

    @staticmethod
    def of(law: Law, measured: NoiseLevels, colour: str) -> "PlottedChannel":
        signals = np.linspace(measured.dark, measured.signals.max(initial=measured.bright), 48)
        return PlottedChannel(signals, law.variances(signals), measured, colour)


class VariancePlot(QWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[PlottedChannel] = []
        self.setFixedHeight(120)

    def show_lines(self, lines: list[PlottedChannel]) -> None:
        self.lines = lines
        self.update()

    def paintEvent(self, _event: Any) -> None:
        if not self.lines:
            return
        low = min(line.signals[0] for line in self.lines)
        high = max(line.signals[-1] for line in self.lines)
        highest = (max([*line.variances, *line.measured.variances]) for line in self.lines)
        top = 1.1 * max(highest) or 1
        painter, row = QPainter(self), self.fontMetrics().height()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        whole = QRectF(self.rect()).adjusted(2, 0, -2, 0)
        box, align = whole.adjusted(0, row, 0, -row), Qt.AlignmentFlag
        painter.drawText(whole, align.AlignTop | align.AlignLeft, f"Variance, up to {number(top)}")
        painter.drawText(whole, align.AlignTop | align.AlignRight, "Dots: measured")
        labels = {align.AlignLeft: f"{low:.4g}", align.AlignHCenter: "Brightness"}
        for side, text in (labels | {align.AlignRight: f"{high:.4g}"}).items():
            painter.drawText(whole, align.AlignBottom | side, text)
        painter.drawPolyline(QPolygonF([box.topLeft(), box.bottomLeft(), box.bottomRight()]))
        ink = painter.pen().color()

        def points(signals: Any, variances: Any) -> list[QPointF]:
            across = box.left() + (signals - low) / (high - low or 1) * box.width()
            return list(map(QPointF, across, box.bottom() - variances / top * box.height()))

        for line in self.lines:
            painter.setPen(QPen(QColor(line.colour) if line.colour else ink, 1.5))
            painter.drawPolyline(QPolygonF(points(line.signals, line.variances)))
            for point in points(line.measured.signals, line.measured.variances):
                painter.drawEllipse(point, 2.5, 2.5)
        painter.end()
