"""Show that the compiler is at work, which the first use on a computer has to wait for."""

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QLabel, QProgressBar, QVBoxLayout, QWidget

from ..running import compiler

_GAP_MS = 700  # between two kernels


class CompileNotice(QWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.label, bar, layout = QLabel(), QProgressBar(), QVBoxLayout(self)
        self.label.setWordWrap(True)
        bar.setRange(0, 0)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.label)
        layout.addWidget(bar)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.hide)
        compiler().changed.connect(self._follow)
        self.hide()

    def _follow(self, begun: int, is_at_work: bool) -> None:
        self.label.setText(
            f"Preparing this method for your computer: step {begun}. That can take half a minute, "
            "and is needed only once."
        )
        self.show()
        if is_at_work:
            self._timer.stop()
        else:
            self._timer.start(_GAP_MS)
