"""A cancellable background task that signals in the main thread, and its progress bar in napari.

Each task has its own thread. Qt's pool has one per core, so a preview could wait behind a long run.
"""

import atexit
import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from napari.utils import cancelable_progress
from qtpy.QtCore import QObject, Qt, Signal

from ..._findings import Refusal, collected_findings
from ..._threads import ProgressCallback
from ..vocabulary import CONTROLS

# Keeps each task alive until it has ended.
_running: set["Task"] = set()


class Task(QObject):  # type: ignore[misc]
    """Calls `work(report)` in a thread, where `report(done, total)` passes on the progress.

    After `cancel`, or the deletion of its `owner`, `report` raises and the task emits only `ended`.
    """

    #: Emits a percentage.
    progressed = Signal(float)
    #: Emits a status message.
    said = Signal(str)
    #: Emits a `Finding`.
    warned = Signal(object)
    returned = Signal(object)
    failed = Signal(str)
    ended = Signal()
    # Carries another signal's name and value from the task's thread to the main thread.
    _relay = Signal(str, object)

    def __init__(
        self, work: Callable[[ProgressCallback], Any], owner: QObject | None = None
    ) -> None:
        super().__init__()
        self._work, self._cancelled, self._percent = work, False, -1
        self.thread_ = threading.Thread(target=self._run, name="napari-bm3d task", daemon=True)
        self._relay.connect(self._deliver, Qt.ConnectionType.QueuedConnection)
        if owner is not None:
            owner.destroyed.connect(self.cancel)

    def start(self) -> None:
        _running.add(self)
        self.thread_.start()

    def cancel(self) -> None:
        self._cancelled = True

    def say(self, message: str) -> None:
        """Pass on a status message, from any thread."""
        self._relay.emit("said", message)

    def _report(self, done: int, total: int) -> None:
        if self._cancelled:
            raise CancelledError
        if 100 * done // total != self._percent:
            self._percent = 100 * done // total
            self._relay.emit("progressed", float(self._percent))

    def _run(self) -> None:
        try:
            with collected_findings() as findings:
                result = self._work(self._report)
            for finding in dict.fromkeys(findings):
                self._relay.emit("warned", finding)
            self._relay.emit("returned", result)
        except CancelledError:
            pass
        except Refusal as error:
            self._relay.emit("failed", error.finding.worded(CONTROLS))
        except Exception as error:  # a reader behind lazy data can raise anything
            self._relay.emit("failed", str(error) or type(error).__name__)
        finally:
            self._relay.emit("ended", None)

    def _deliver(self, signal: str, value: object) -> None:
        if signal == "ended":
            _running.discard(self)
            self.ended.emit()
        elif not self._cancelled:
            getattr(self, signal).emit(value)


class _LogToTasks(logging.Handler):
    """Passes the package's log, which announces compiling, to every running task as a status."""

    def emit(self, record: logging.LogRecord) -> None:
        for task in list(_running):
            task.say(record.getMessage())


logging.getLogger("napari_bm3d").addHandler(_LogToTasks(logging.WARNING))


@atexit.register
def _stop_all() -> None:
    for task in list(_running):
        task.cancel()
        task.thread_.join(5)


class ProgressBar:
    def __init__(self, title: str, task: Task, cancel: Callable[[], object]) -> None:
        self._bar, self._cancel = cancelable_progress(desc=title, total=100), cancel
        task.progressed.connect(self._advance)

    @property
    def is_cancelled(self) -> bool:
        return bool(self._bar.is_canceled)

    def _advance(self, percent: float) -> None:
        if self.is_cancelled:
            self._cancel()
        else:
            self._bar.update(int(percent) - self._bar.n)

    def close(self) -> None:
        self._bar.close()
