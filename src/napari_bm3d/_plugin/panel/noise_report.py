"""Measure the noise of the chosen layers in the background, and show it."""

from pathlib import Path
from typing import NamedTuple

from qtpy.QtCore import QObject, Signal
from qtpy.QtGui import QColor

from ... import NoiseModel
from ..._findings import Finding
from ..._noise import joined, parts_of
from ..layers import Target
from ..running import Task
from .controls import Controls
from .noise_summary import hints, noise_line
from .variance_plot import Line

_RGB = "#e55", "#5c5", "#69f"
_CHANNELS = "#5cf", "#f6d", "#fd4", "#6d6", "#f84"


class _Measured(NamedTuple):
    #: One for each layer.
    models: list[NoiseModel]
    findings: list[Finding]
    ranges: list[tuple[float, float]]


def _measure(targets: list[Target]) -> _Measured:
    ranges = [each for _, pixels, _ in targets for each in pixels.signal_ranges()]
    if targets[0].settings.model is not None:
        models = [each.settings.model for each in targets if each.settings.model]
        return _Measured(models, [], ranges)
    estimates = [pixels.estimate(settings) for _, pixels, settings in targets]
    findings = [finding for each in estimates for finding in each.findings]
    return _Measured([each.found.noise for each in estimates], findings, ranges)


def _colours(targets: list[Target], count: int) -> list[str]:
    if len(targets) > 1:
        return [QColor.fromRgbF(*each.layer.colormap.colors[-1, :3]).name() for each in targets]
    palette = _RGB if targets[0].pixels.rgb else _CHANNELS if count > 1 else ("",)
    return [palette[i % len(palette)] for i in range(count)]


class NoiseReport(QObject):  # type: ignore[misc]
    warned = Signal(object)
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
        self._controls.show_hints([])
        self._controls.plot.show_lines([])

    def follow(self, targets: list[Target], model_file: Path | None) -> None:
        key = [
            (pixels, own.model, own.camera, own.origin, own.assume, own.faults)
            for _, pixels, own in targets
        ]
        if key == self._key:
            return
        self.stop("Measuring the noise…")
        self._key, self._task = key, Task(lambda _: _measure(targets), self)
        self._task.returned.connect(lambda measured: self._show(measured, targets, model_file))
        has_camera = targets[0].settings.camera is not None
        self._task.failed.connect(lambda message: self._fail(message, has_camera=has_camera))
        self._task.start()

    def _fail(self, message: str, *, has_camera: bool) -> None:
        self._controls.estimate.value = (
            message if has_camera else "The noise could not be measured."
        )
        self._controls.estimate.tooltip = message
        self.surveyed.emit()

    def _show(self, measured: _Measured, targets: list[Target], file: Path | None) -> None:
        controls, (self.models, findings, ranges) = self._controls, measured
        model, settings = joined(self.models), targets[0].settings
        controls.save_model.enabled = settings.camera is None
        source = "Data sheet" if settings.camera else "Measured"
        source = file.name if file and (settings.camera or settings.model) else source
        text = f"{source}: {noise_line(model)}"
        if len(targets) == 1 and (guess := targets[0].pixels.guess) and guess.reason:
            text += f". Channels are on axis {guess.axis}, going by {guess.reason}."
        controls.estimate.value, controls.estimate.tooltip = text, repr(model)
        controls.show_hints([] if settings.model else hints(model, findings, settings.assume))
        if len(laws := parts_of(model).laws) in (1, len(ranges)):
            pairs = enumerate(zip(ranges, _colours(targets, len(ranges)), strict=True))
            lines = [Line.of(laws[i % len(laws)], *own, colour) for i, (own, colour) in pairs]
            controls.plot.show_lines(lines)
        self.surveyed.emit()
        for finding in findings:
            self.warned.emit(finding)
