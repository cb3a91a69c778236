"""Queue steps to run one per turn of the event loop, as adding or removing a layer is slow."""

from collections import deque
from collections.abc import Callable

from qtpy.QtCore import QTimer

_GAP_MS = 10  # enough for a repaint and the user's input to come between
_steps: deque[Callable[[], object]] = deque()


def call_soon(step: Callable[[], object]) -> None:
    _steps.append(step)
    if len(_steps) == 1:
        QTimer.singleShot(_GAP_MS, _take_step)


def _take_step() -> None:
    try:
        _steps[0]()
    finally:
        _steps.popleft()
        if _steps:
            QTimer.singleShot(_GAP_MS, _take_step)
