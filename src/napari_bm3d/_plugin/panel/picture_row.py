"""A row of small grey pictures, each with its caption."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QImage, QPainter
from qtpy.QtWidgets import QWidget

from ..._assessment import Picture

_HEIGHT, _GAP = 96, 6  # pixels


class PictureRow(QWidget):  # type: ignore[misc]
    def __init__(self, *captions: str) -> None:
        super().__init__()
        self._captions = captions
        self.setFixedHeight(_HEIGHT + self.fontMetrics().height() + 2)
        self.show_pictures(())

    def show_pictures(self, pictures: Sequence[Picture], place: str = "") -> None:
        """`place` follows the first caption."""
        self._place = place
        self.pictures, self._images = pictures, [QImage.fromData(p.png()) for p in pictures]
        self.setVisible(bool(pictures))
        self.update()

    def paintEvent(self, _event: Any) -> None:
        painter, cell = QPainter(self), (self.width() + _GAP) // len(self._captions)
        parts = zip(self.pictures, self._images, self._captions, strict=False)
        for i, (picture, image, caption) in enumerate(parts):
            width = min(cell - _GAP, round(_HEIGHT * picture.aspect))
            height = round(width / picture.aspect)
            left = i * cell + (cell - _GAP - width) // 2
            painter.drawImage(QRect(left, _HEIGHT - height, width, height), image)
            box = QRect(i * cell, _HEIGHT, cell - _GAP, self.height() - _HEIGHT)
            painter.drawText(
                box, Qt.AlignmentFlag.AlignCenter, caption if i else caption + self._place
            )
        painter.end()
