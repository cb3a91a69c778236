"""Show each hint as text and a row of buttons, which may carry a thumbnail of their result."""

from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from magicgui import widgets
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QPushButton, QToolButton

from ..._findings import Setting
from .layout import row, wrapped_label
from .noise_summary import Hint

_ICON_SIZE = QSize(128, 194)


def _icons(images: tuple[Any, ...]) -> list[QIcon]:
    """Draw each result above the top half of its residual. All icons share their contrast."""
    results, residuals = np.swapaxes(images, 0, 1)
    low, high = np.quantile(results, [0.002, 0.998])
    results = (results - low) / (high - low or 1)
    # Show 3 standard deviations on either side of mid-grey.
    residuals = 0.5 + residuals[:, : residuals.shape[1] // 2] / (6 * residuals.std() or 1)
    icons = []
    # A black row of pixels separates each result from its residual.
    for tile in np.concatenate([results, 0 * results[:, :1], residuals], axis=1):
        pixels = (255 * tile.clip(0, 1)).astype(np.uint8)
        colours = np.ascontiguousarray(
            np.broadcast_to(np.atleast_3d(pixels), (*pixels.shape[:2], 3))
        )
        height, width = pixels.shape[:2]
        image = QImage(colours.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888)
        icons.append(
            QIcon(QPixmap.fromImage(image.scaled(_ICON_SIZE, Qt.AspectRatioMode.KeepAspectRatio)))
        )
    return icons


class HintRows(widgets.Container[Any]):
    def __init__(self, apply: Callable[..., None]) -> None:
        """`apply` gets the `Setting` of the button that is pressed."""
        super().__init__(labels=False)
        self.margins, self._apply = (0, 0, 0, 0), apply
        #: The Qt buttons, by their text.
        self.buttons: dict[str, Any] = {}

    def _button(self, text: str, setting: Setting, icon: QIcon | None) -> Any:
        button = self.buttons[text] = QPushButton() if icon is None else QToolButton()
        button.setText(text)
        button.clicked.connect(partial(self._apply, setting))
        if icon is not None:
            button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
            button.setCursor(Qt.CursorShape.PointingHandCursor)
            button.setIcon(icon)
            button.setIconSize(_ICON_SIZE)
        return button

    def show_hints(self, hints: list[Hint]) -> None:
        self.clear()
        self.buttons = {}
        for hint in hints:
            label = wrapped_label()
            label.value = hint.text
            line = row() if hint.images else row(label)
            icons = _icons(hint.images) if hint.images else []
            for (text, setting), icon in zip_longest(hint.buttons.items(), icons):
                line.native.layout().addWidget(self._button(text, setting, icon))
            line.native.layout().setStretch(0, int(not icons))
            self.extend([label, line] if hint.images else [line])
        self.visible = bool(hints)
