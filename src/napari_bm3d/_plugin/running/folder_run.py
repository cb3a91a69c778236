"""Work through a folder in the background, as the command does."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from napari.utils.notifications import show_error, show_info, show_warning

from ..._batch import Job, NoiseSource, run_plan
from ..._files import Picture, Plan
from ..._request import Settings
from ..._threads import Report
from ..._whole_file import write_whole
from ..vocabulary import CONTROLS
from .background_task import Task
from .progress_bar import ProgressBar

SETTINGS_FILE = "napari-bm3d settings.json"
_STEPS = 100  # of the progress within a dataset


class FolderChoices(NamedTuple):
    source: Path
    target: Path
    settings: Settings
    model_file: Path | None
    #: For files that name no channels: the number of axes, the channels' axis, and its length.
    channels: tuple[int, int, int] | None


class _Listener:
    def __init__(
        self, source: Path, total: int, report: Report, say: Callable[[str], None]
    ) -> None:
        self._source, self._total, self._report, self._say = source, total, report, say
        self.finished = 0
        self.failed: list[str] = []
        self.skipped: set[object] = set()

    def say(self, name: object, message: str) -> None:
        """Each output's record has the choices."""

    def report(self, name: object, kind: str, message: str) -> None:
        path = Path(str(name))
        short = str(path.relative_to(self._source) if self._source in path.parents else path)
        if kind == "error":
            self.failed.append(f"{short}: {message}")
        else:
            self.skipped |= {name} if kind == "skipped" else set()
            self._say(f"{kind.capitalize()}: {short}: {message}")

    def advance(self, share: float) -> None:
        self._report(int(_STEPS * (self.finished + share)), _STEPS * self._total)


def _keep_to_one_setting(target: Path, settings: Settings) -> None:
    """A run that is resumed must not mix two treatments of one experiment."""
    path, own = target / SETTINGS_FILE, json.loads(json.dumps(settings.record()))
    if not path.exists() or [each.name for each in target.iterdir()] == [SETTINGS_FILE]:
        target.mkdir(parents=True, exist_ok=True)
        write_whole(json.dumps(own, indent=2).encode(), path, overwrite=True)
        return
    earlier = json.loads(path.read_text("utf-8"))
    if differing := [name for name in earlier | own if earlier.get(name) != own.get(name)]:
        raise ValueError(
            f"{target.name} holds results that were made with other settings "
            f"({', '.join(differing).replace('_', ' ')}). Go back to those, which are in "
            f"“{SETTINGS_FILE}” there, or choose another folder for the results."
        )


def _job(choices: FolderChoices) -> Job:
    def channel_axis(picture: Picture) -> int | None:
        if choices.channels is None or picture.channel_axis is not None:
            return None
        ndim, axis, count = choices.channels
        shape = picture.data.shape
        return axis if len(shape) == ndim and shape[axis] == count else None

    return Job(
        settings=choices.settings,
        words=CONTROLS,
        to_keep="Convert the file to a TIFF of separate channels to keep them.",
        to_give_noise="Type a value under Noise.",
        channel_axis=channel_axis,
        prefers_floats=True,
        may_lack_axis=True,
        takes_channels_apart=choices.channels is None,
        skip_existing=True,
    )


class FolderRun:
    """Starts at once. What is finished stays, and is left out when it is started again."""

    def __init__(
        self, choices: FolderChoices, tell: Callable[[str], object], on_end: Callable[[], object]
    ) -> None:
        """`tell` gets a line for each note and, at the end, for each failure."""
        source, target, settings = (
            choices.source.resolve(),
            choices.target.resolve(),
            choices.settings,
        )
        if not source.is_dir():
            raise ValueError(f"{source} is no folder. Choose the folder with the images.")
        if source.is_relative_to(target):
            raise ValueError("The results would lie among the raw images. Choose another folder.")
        model = settings.model and settings.model.scaled(settings.strength)
        self._listener: _Listener | None = None
        self._tell = tell

        def work(report: Report) -> None:
            plan = self._plan = Plan([str(source)], str(target), recursive=True)
            plan.skipped = [each for each in plan.skipped if each[0] != target]
            _keep_to_one_setting(target, settings)
            self._listener = _Listener(source, len(plan.tasks), report, self.task.say)
            job = _job(choices._replace(settings=replace(settings, model=None)))
            run_plan(plan, job, NoiseSource(model, choices.model_file), self._listener)

        self.task = Task(work)
        self._bar = ProgressBar(
            f"{settings.operation.verb.doing} {source.name}", self.task, self.cancel
        )
        self.task.said.connect(tell)
        self.task.failed.connect(tell)
        self.task.failed.connect(show_error)
        for each in (self._bar.close, self._sum_up, on_end):
            self.task.ended.connect(each)
        self.task.start()

    def cancel(self) -> None:
        self.task.cancel()

    def _sum_up(self) -> None:
        if (heard := self._listener) is None:
            return
        for failure in heard.failed:
            self._tell(f"Failed: {failure}")
        earlier = sum(each.path in heard.skipped for each in self._plan.tasks)
        counts = {
            "written": heard.finished - earlier - len(heard.failed),
            "already there": earlier,
            "failed": len(heard.failed),
            "still to do: press the button again to go on": len(self._plan.tasks) - heard.finished,
        }
        verdict = ", ".join(f"{n} {what}" for what, n in counts.items() if n or what == "written")
        self._tell(f"{verdict}.")
        # The list may be scrolled out of sight.
        (show_warning if heard.failed else show_info)(f"{verdict}. See the list in the panel.")
