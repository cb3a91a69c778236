"""Measure the noise of the chosen layers in the background, and show it."""

from pathlib import Path
from typing import Any, NamedTuple

from qtpy.QtCore import QObject, Signal
from qtpy.QtGui import QColor

from ..._assessment import NoiseLevels, channel_labels
from ..._findings import Finding
from ..._noise import NoiseModel, joined_model, parts_of
from ..._threads import ProgressCallback
from ..layers import Target, channel_name, origin_of
from ..running import Task
from ..state import State
from .controls import Controls
from .noise_summary import Hint, chosen_grain, grain_hint, hints, noise_lines
from .variance_plot import PlottedChannel

_RGB = {"Red": "#e55", "Green": "#5c5", "Blue": "#69f"}
_PALETTE = "#5cf", "#f6d", "#fd4", "#6d6", "#f84"


class _LayerNoise(NamedTuple):
    model: NoiseModel
    findings: list[Finding]
    #: The measured variance against signal, for each of the layer's channels.
    levels: list[NoiseLevels]
    labels: list[str]


def _label(layer: Any) -> str:
    origin = origin_of(layer)
    return channel_name(layer) or (f"Channel {origin.channel}" if origin else layer.name)


def _measure(target: Target, label: str) -> _LayerNoise:
    _, pixels, settings = target
    model, findings = settings.model, list[Finding]()
    if model is None:
        (model, _), findings = pixels.estimate(settings)
    levels = pixels.noise_levels(model)
    stored = pixels.meaning.in_file()[0] if len(levels) > 1 and not pixels.rgb else None
    names = [*_RGB] if pixels.rgb else [c.name for c in stored.channels] if stored else []
    labels = [label] if len(levels) == 1 else channel_labels(len(levels), names)
    return _LayerNoise(model, findings, levels, labels)


def _colours(targets: list[Target], count: int) -> list[str]:
    if len(targets) > 1:
        return [QColor.fromRgbF(*target.layer.colormap.colors[-1, :3]).name() for target in targets]
    palette = [*_RGB.values()] if targets[0].pixels.rgb else _PALETTE if count > 1 else ("",)
    return [palette[i % len(palette)] for i in range(count)]


class NoiseReport(QObject):  # type: ignore[misc]
    #: Emits a `Finding`.
    warned = Signal(object)
    #: The channel axis has been found, even if measuring the noise failed.
    channels_known = Signal()

    def __init__(self, state: State, controls: Controls, parent: QObject) -> None:
        super().__init__(parent)
        self._state, self._controls = state, controls
        self._task: Task | None = None
        # What the report on show depends on, to tell when it must be measured again.
        self._key: object = None
        self._layer_ids: list[int] = []
        #: The noise model of each layer. Empty until they are measured.
        self.models: list[NoiseModel] = []

    def stop(self, message: str) -> None:
        """Stop measuring, clear the report, and show `message` in its place."""
        if self._task is not None:
            self._task.cancel()
        self._task, self._key, self.models = None, None, []
        self._controls.estimate.value, self._controls.estimate.tooltip = message, ""
        self._controls.save_model.enabled = False
        self._controls.hints.show_hints([])
        self._controls.plot.show_lines([])

    def keep_only_for(self, layers: list[Any]) -> None:
        """Clear the report unless it is about these layers."""
        if self._key is None or list(map(id, layers)) != self._layer_ids:
            self.stop("")

    def follow(self, targets: list[Target], model_file: Path | None) -> None:
        """Measure the noise again if the targets' pixels or noise settings have changed."""
        key = [
            (pixels, given.model, given.camera, given.origin, given.assume, given.faults)
            for _, pixels, given in targets
        ]
        if key == self._key:
            return
        self.stop("Measuring the noise…")
        self._layer_ids, channels = [id(target.layer) for target in targets], self._state.channels()
        labels = [_label(target.layer) if len(channels) > 1 else "" for target in targets]
        self._key, self._task = key, Task(lambda _: list(map(_measure, targets, labels)), self)
        self._task.returned.connect(lambda measured: self._show(measured, targets, model_file))
        has_camera = targets[0].settings.camera is not None
        self._task.failed.connect(lambda message: self._fail(message, has_camera=has_camera))
        self._task.start()

    def _fail(self, message: str, *, has_camera: bool) -> None:
        self._controls.estimate.value = (
            message if has_camera else "The noise could not be measured."
        )
        self._controls.estimate.tooltip = message
        self.channels_known.emit()

    def _text(self, measured: list[_LayerNoise], targets: list[Target], file: Path | None) -> str:
        settings, guess = targets[0].settings, targets[0].pixels.guess
        lines = noise_lines(
            joined_model(self.models),
            [label for noise in measured for label in noise.labels],
            [levels for noise in measured for levels in noise.levels],
        )
        if settings.camera or settings.model:
            lines.insert(0, f"From {file.name if file else 'the data sheet'}:")
        elif unsure := [noise.labels for noise in measured if noise.model.unsure]:
            names = ", ".join(labels[0] for labels in unsure if len(measured) > 1)
            lines.append(
                f"The estimate for {names} is unsure." if names else "The estimate is unsure."
            )
        if len(targets) == 1 and guess and guess.reason and guess.axis is not None:
            axes = self._state.axes().named
            name = axes[guess.axis][0] if guess.axis < len(axes) else "one axis"
            lines.append(f"Going by {guess.reason}, the channels are on {name}.")
        return "\n".join(lines)

    def _show(self, measured: list[_LayerNoise], targets: list[Target], file: Path | None) -> None:
        controls, settings = self._controls, targets[0].settings
        self.models = [noise.model for noise in measured]
        model = joined_model(self.models)
        levels = [channel for noise in measured for channel in noise.levels]
        controls.save_model.enabled = settings.camera is None
        controls.estimate.value = self._text(measured, targets, file)
        controls.estimate.tooltip = repr(model)
        # A law is the noise model of one channel, or of all channels if there is only one law.
        if len(laws := parts_of(model).laws) in (1, len(levels)):
            pairs = enumerate(zip(levels, _colours(targets, len(levels)), strict=True))
            controls.plot.show_lines(
                [PlottedChannel.of(laws[i % len(laws)], *pair) for i, pair in pairs]
            )
        if settings.model is None:
            self._show_hints(measured, targets)
        self.channels_known.emit()
        for finding in (finding for noise in measured for finding in noise.findings):
            self.warned.emit(finding)

    def _show_hints(self, measured: list[_LayerNoise], targets: list[Target]) -> None:
        """Show the hints.

        If an estimate is unsure whether fine grain is noise, add a hint that compares both results,
        once they are computed.
        """
        assume, show = targets[0].settings.assume, self._controls.hints.show_hints
        ready = chosen_grain(assume) + [
            hint
            for model, findings, _, labels in measured
            for hint in hints(model, findings, assume, labels[0] if len(labels) == 1 else "")
        ]
        show(ready)
        pairs = zip(measured, targets, strict=True)
        unsure = [(noise, target) for noise, target in pairs if noise.model.unsure]
        if not unsure or targets[0].settings.camera:
            return
        noise, (_, pixels, settings) = unsure[0]

        def compare(report: ProgressCallback) -> Hint:
            channel = pixels.unsure_channel(settings)
            images = pixels.grain_comparison(channel, settings, report)
            return grain_hint("" if pixels.rgb else noise.labels[channel], images)

        self._task = Task(compare, self)
        self._task.returned.connect(lambda hint: show([hint, *ready]))
        self._task.start()
