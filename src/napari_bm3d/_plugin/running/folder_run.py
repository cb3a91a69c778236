"""Process a folder in the background, as the command line does."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from napari.utils.notifications import show_error, show_info, show_warning

from ..._batch import Batch, Job, NoiseSource, plan_for
from ..._files import TABLE_FILE
from ..._request import Settings
from ..._threads import ProgressCallback
from ..vocabulary import CONTROLS
from .background_task import ProgressBar, Task

_STEPS = 100  # increments of the progress bar for each dataset


class FolderChoices(NamedTuple):
    source: Path
    target: Path
    settings: Settings
    model_file: Path | None
    #: (number of axes, channel axis, number of channels), for files that label no channels.
    channels: tuple[int, int, int] | None


class _FolderListener:
    def __init__(
        self, source: Path, total: int, report: ProgressCallback, say: Callable[[str], None]
    ) -> None:
        self._source, self._total, self._report, self._say = source, total, report, say
        self.finished = 0
        self.failed: list[str] = []

    def say(self, name: object, message: str) -> None:
        """Ignore messages about automatic choices: the table beside the results lists them."""

    def report(self, name: object, kind: str, message: str) -> None:
        path = Path(str(name))
        short = str(path.relative_to(self._source) if self._source in path.parents else path)
        if kind == "error":
            self.failed.append(f"{short}: {message}")
        else:
            self._say(f"{kind.capitalize()}: {short}: {message}")

    def advance(self, share: float) -> None:
        """Report that this fraction of the current dataset is done."""
        self._report(int(_STEPS * (self.finished + share)), _STEPS * self._total)


def _job(choices: FolderChoices) -> Job:
    return Job(
        settings=replace(choices.settings, model=None),  # the `NoiseSource` has the model
        words=CONTROLS,
        dtype_advice="Convert the file to a TIFF of separate channels to keep them.",
        noise_advice="Type a value under Noise.",
        unnamed_channels=choices.channels,
        may_lack_axis=True,
        takes_channels_apart=choices.channels is None and not choices.settings.takes("color_space"),
        notes_faults=not choices.settings.operation.takes_psf,  # a deconvolution mends them
        skip_existing=True,
    )


class FolderRun:
    """Processes a folder, starting at once. Finished files are kept, and skipped on a restart."""

    def __init__(
        self, choices: FolderChoices, tell: Callable[[str], object], on_end: Callable[[], object]
    ) -> None:
        """`tell` gets a line for each note and, at the end, for each failure."""
        source, target = choices.source.resolve(), choices.target.resolve()
        settings = choices.settings
        if not source.is_dir():
            raise ValueError(f"{source} is no folder. Choose the folder with the images.")
        if source.is_relative_to(target):
            raise ValueError("The results would lie among the raw images. Choose another folder.")
        model = settings.model and settings.model.scaled(settings.strength)
        self._listener: _FolderListener | None = None
        self._batch: Batch | None = None
        self._tell = tell

        def work(report: ProgressCallback) -> None:
            plan = plan_for([str(source)], str(target), settings, None, recursive=True)
            # The results' folder may lie in the source folder. Do not report it as skipped.
            plan.skipped = [entry for entry in plan.skipped if entry[0] != target]
            self._listener = _FolderListener(source, len(plan.tasks), report, self.task.say)
            noise = NoiseSource(model, choices.model_file)
            self._batch = Batch(plan, _job(choices), noise, self._listener)
            self._batch.run()

        self.task = Task(work)
        self._bar = ProgressBar(
            f"{settings.operation.verb.doing} {source.name}", self.task, self.cancel
        )
        self.task.said.connect(tell)
        self.task.failed.connect(tell)
        self.task.failed.connect(show_error)
        for slot in (self._bar.close, self._sum_up, on_end):
            self.task.ended.connect(slot)
        self.task.start()

    def cancel(self) -> None:
        self.task.cancel()

    def _sum_up(self) -> None:
        if self._listener is None or self._batch is None or not self._batch.has_begun:
            return
        for failure in self._listener.failed:
            self._tell(f"Failed: {failure}")
        verdict = self._batch.verdict
        verdict += ": press the button again to go on." if self._batch.is_unfinished else "."
        self._tell(verdict)
        # Notify as well, since the list in the panel may be scrolled out of sight.
        notify = show_warning if self._batch.has_failures else show_info
        notify(f"{verdict} See the list in the panel, or “{TABLE_FILE}” beside the results.")
