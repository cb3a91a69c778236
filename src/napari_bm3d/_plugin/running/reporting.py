"""Assess the chosen layers in the background, write the HTML report, and open it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari.utils.notifications import show_error, show_info, show_warning
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices

from ..._threads import ProgressCallback
from ..._whole_file import write_whole
from ..layers import Target
from ..vocabulary import CONTROLS
from .background_task import ProgressBar, Task


class Reporting:
    """Writes a report, starting at once. If it is cancelled or fails, it leaves nothing on disk."""

    def __init__(self, targets: list[Target], path: Path, on_end: Callable[[], object]) -> None:
        names, self._path = [target.layer.name for target in targets], path

        def work(report: ProgressCallback) -> int:
            def report_layer(number: int, *_trial_progress: int) -> None:
                report(number, len(targets))

            chapters = [
                replace(pixels.assess(settings, partial(report_layer, i)), heading=names[i])
                for i, (_, pixels, settings) in enumerate(targets)
            ]
            page = chapters[0].page(chapter.html(CONTROLS) for chapter in chapters)
            report(1, 1)  # raises if the user has cancelled
            write_whole(page, path, overwrite=True)
            return sum(len(chapter.concerns(CONTROLS)) for chapter in chapters)

        self.task = Task(work)
        self._bar = ProgressBar(f"Assessing {', '.join(names)}", self.task, self.cancel)
        self.task.returned.connect(self._show)
        self.task.failed.connect(lambda message: show_error(f"Could not make a report. {message}"))
        self.task.ended.connect(self._bar.close)
        self.task.ended.connect(on_end)
        self.task.start()

    def cancel(self) -> None:
        self.task.cancel()

    def _show(self, concerns: int) -> None:
        if concerns:
            show_warning(f"Saved {self._path.name}. It has concerns: read them before you measure.")
        else:
            show_info(f"Saved {self._path.name}.")
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._path.resolve())))
