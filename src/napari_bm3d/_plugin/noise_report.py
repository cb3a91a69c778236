"""Measure the noise of the chosen layers in the background, and show it."""

from pathlib import Path
from typing import NamedTuple

from qtpy.QtCore import QObject, Signal
from qtpy.QtGui import QColor

from .. import NoiseModel
from .._request import channel_of, joined
from .background_task import Task
from .controls import Controls
from .noise_summary import hints, noise_line
from .subjects import Subject
from .variance_plot import Line

_RGB = "#e55", "#5c5", "#69f"
_CHANNELS = "#5cf", "#f6d", "#fd4", "#6d6", "#f84"


class _Measured(NamedTuple):
    #: One for each layer.
    models: list[NoiseModel]
    notes: list[str]
    ranges: list[tuple[float, float]]


def _measure(subjects: list[Subject]) -> _Measured:
    ranges = [each for _, source, _ in subjects for each in source.signal_ranges()]
    if subjects[0].settings.model is not None:
        models = [each.settings.model for each in subjects if each.settings.model]
        return _Measured(models, [], ranges)
    estimates = [source.estimate(settings) for _, source, settings in subjects]
    notes = [note for each in estimates for note in each.notes]
    return _Measured([each.model for each in estimates], notes, ranges)


def _colours(subjects: list[Subject], count: int) -> list[str]:
    if len(subjects) > 1:
        return [QColor.fromRgbF(*each.layer.colormap.colors[-1, :3]).name() for each in subjects]
    palette = _RGB if subjects[0].source.rgb else _CHANNELS if count > 1 else ("",)
    return [palette[i % len(palette)] for i in range(count)]


class NoiseReport(QObject):  # type: ignore[misc]
    warned = Signal(str)
    #: The channel axis is known, whether the noise is or not.
    surveyed = Signal()

    def __init__(self, controls: Controls, parent: QObject) -> None:
        super().__init__(parent)
        self._controls = controls
        self._task: Task | None = None
        self._key: object = None
        #: One for each layer, once they are known.
        self.models: list[NoiseModel] = []

    def stop(self, message: str) -> None:
        if self._task is not None:
            self._task.cancel()
        self._task, self._key, self.models = None, None, []
        self._controls.estimate.value, self._controls.estimate.tooltip = message, ""
        self._controls.save_model.enabled = False
        self._controls.show_hints({})
        self._controls.plot.show_lines([])

    def follow(self, subjects: list[Subject], model_file: Path | None) -> None:
        key = [(source, own.model, own.assume, own.faults) for _, source, own in subjects]
        if key == self._key:
            return
        self.stop("Measuring the noise…")
        self._key, self._task = key, Task(lambda _: _measure(subjects), self)
        self._task.returned.connect(lambda measured: self._show(measured, subjects, model_file))
        self._task.failed.connect(self._fail)
        self._task.start()

    def _fail(self, message: str) -> None:
        self._controls.estimate.value = "The noise could not be measured."
        self._controls.estimate.tooltip = message
        self.surveyed.emit()

    def _show(self, measured: _Measured, subjects: list[Subject], file: Path | None) -> None:
        controls, (self.models, notes, ranges) = self._controls, measured
        model, controls.save_model.enabled = joined(self.models), True
        text = f"{'Measured' if file is None else file.name}: {noise_line(model)}"
        if len(subjects) == 1 and (guess := subjects[0].source.guess) and guess.reason:
            text += f". Channels are on axis {guess.axis}, going by {guess.reason}."
        controls.estimate.value, controls.estimate.tooltip = text, repr(model)
        controls.show_hints({} if file else hints(model, notes, subjects[0].settings.assume))
        if len(model.gain) in (1, len(ranges)):
            pairs = enumerate(zip(ranges, _colours(subjects, len(ranges)), strict=True))
            lines = [Line.of(channel_of(model, i), *own, colour) for i, (own, colour) in pairs]
            controls.plot.show_lines(lines)
        self.surveyed.emit()
        for note in notes:
            self.warned.emit(note)
