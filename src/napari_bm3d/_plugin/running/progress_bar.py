"""Show a task in napari's activity panel, from where it can be cancelled."""

from collections.abc import Callable

from napari.utils import cancelable_progress

from .background_task import Task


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
