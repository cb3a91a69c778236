"""Queue steps to run one per turn of the event loop, as adding or removing a layer is slow."""

from collections import deque
from collections.abc import Callable

from qtpy.QtCore import QTimer

# The pause between steps, which is long enough for a repaint and for the user's input.
_GAP_MS = 10
_steps: deque[Callable[[], object]] = deque()


def call_soon(step: Callable[[], object]) -> None:
    _steps.append(step)
    if len(_steps) == 1:
        QTimer.singleShot(_GAP_MS, _take_step)


def _take_step() -> None:
    try:
        # The step stays queued while it runs, so that a `call_soon` in it starts no second timer.
        _steps[0]()
    finally:
        _steps.popleft()
        if _steps:
            QTimer.singleShot(_GAP_MS, _take_step)
