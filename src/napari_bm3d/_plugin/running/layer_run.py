"""One run on the channels of an image: in the background, with progress, ending in new layers."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from napari.layers import Image
from napari.utils.notifications import show_error, show_info, show_warning

from ..._findings import Finding
from ..._request import Call
from ..._threads import ProgressCallback
from ..layers import (
    RECORD,
    Result,
    TargetRegion,
    appearance_of,
    assign,
    channel_name,
    covers,
    is_lazy,
    keep_in_background,
    levels_of,
    overlay_state,
    remember_channel_axis,
    residual_appearance,
    results_of,
    widened,
)
from ..vocabulary import CONTROLS, neighbours_in_words
from .background_task import ProgressBar, Task
from .console_code import python_call
from .pacing import soon


class _Arrays(NamedTuple):
    """Arrays, or lists of levels."""

    denoised: Any
    removed: Any
    call: Call
    findings: list[Finding]
    gain: float


def _make(work: TargetRegion, report: ProgressCallback, *, with_removed: bool) -> _Arrays:
    (_, pixels, settings), region = work
    if region is None:
        outcomes = pixels.denoise_all(settings, report)
    else:
        outcomes = [pixels.denoise_region(region, settings, report, is_preview=False)]
    denoised = [each.denoised for each in outcomes]
    removed = [each.removed() if with_removed else None for each in outcomes]
    findings = [] if settings.given_noise else pixels.estimate(settings).findings
    how = outcomes[0].call, findings, outcomes[0].gain
    if pixels.multiscale and region is None:
        return _Arrays(denoised, removed if with_removed else None, *how)
    return _Arrays(denoised[0], removed[0], *how)


def _show_finding(finding: Finding) -> None:
    show_warning(finding.worded(CONTROLS))


class LayerRun:
    """Starts at once. It is cancelled when one of its layers is removed, as on closing."""

    def __init__(
        self,
        viewer: Any,
        works: list[TargetRegion],
        *,
        with_removed: bool = False,
        on_doubt: Callable[[Finding], object] = _show_finding,
        on_result: Callable[[Any], object] = lambda _: None,
        on_end: Callable[[], object] = lambda: None,
    ) -> None:
        """`on_result` gets each source layer, just before its result is added."""
        self._viewer, self._works = viewer, works
        self._on_doubt, self._on_result, self._on_end = on_doubt, on_result, on_end
        self._is_active = True
        layers = [each.target.layer for each in works]
        # In case a layer gets other data meanwhile.
        self._levels = list(map(levels_of, layers))
        self._states = [overlay_state(s.layer, s.pixels.axes, region) for s, region in works]

        def work(report: ProgressCallback) -> list[_Arrays]:
            def report_part(before: int, done: int, total: int) -> None:
                report(before * total + done, len(works) * total)

            return [
                _make(each, partial(report_part, i), with_removed=with_removed)
                for i, each in enumerate(works)
            ]

        name = layers[0].name if len(layers) == 1 else f"{len(layers)} channels"
        self.task, verb = Task(work), works[0].target.settings.operation.verb
        self._bar = ProgressBar(f"{verb.doing} {name}", self.task, self.cancel)
        self.task.said.connect(show_info)
        self.task.warned.connect(_show_finding)
        self.task.failed.connect(
            lambda message: show_error(f"Could not {verb.do} {name}. {message}")
        )
        self.task.returned.connect(self._receive)
        self.task.ended.connect(lambda: soon(lambda: soon(self._end)))  # after the previews go
        viewer.layers.events.removing.connect(self._on_removing)
        self.task.start()

    def cancel(self) -> None:
        self.task.cancel()
        self._end()

    def _on_removing(self, event: Any) -> None:
        if any(self._viewer.layers[event.index] is each.target.layer for each in self._works):
            self.cancel()

    def _receive(self, made: list[_Arrays]) -> None:
        for i, each in enumerate([] if self._bar.is_cancelled else made):
            soon(partial(self._add_layers, i, each))

    def _add_layers(self, i: int, made: _Arrays) -> None:
        if not self._is_active:
            return
        (layer, pixels, settings), region = self._works[i]
        is_same = list(map(id, levels_of(layer))) == list(map(id, self._levels[i]))
        state = overlay_state(layer, pixels.axes, region) if is_same else self._states[i]
        python = python_call(layer.name, pixels, settings, made.call.request, region)
        state |= {"multiscale": isinstance(made.denoised, list)}
        state |= {"metadata": {RECORD: made.call.record(python)}}
        results = results_of(self._viewer)
        is_on = results.is_switched_on(layer) or bool(results.showing(layer))
        self._on_result(layer)
        keep_in_background(self, self._viewer, is_needed=is_lazy(layer) or pixels.multiscale)
        name = f"{layer.name} {settings.operation.verb.done}"
        new = Image(made.denoised, name=name, visible=is_on, **widened(state, made.gain))
        if is_same:
            new.contrast_limits_range = layer.contrast_limits_range
            assign(new, widened(appearance_of(layer), made.gain))
        slider = pixels.channel_slider
        remember_channel_axis(new, slider)
        if origin := pixels.meaning.origin:
            new.metadata.update(origin._replace(shape=tuple(new.data.shape)).as_metadata())
        described = layer.name, channel_name(layer), pixels.meaning, slider
        how = made.call.noise, settings, made.gain
        results.add(
            Result(new, layer if is_same else None, region, not covers(new), *described, *how)
        )
        if words := neighbours_in_words(made.call):
            show_info(f"{layer.name}: {words}")
        if made.removed is not None:
            self._add_removed(new, made, state | {"name": f"{layer.name} removed"})
        for finding in made.findings:
            self._on_doubt(finding)

    def _add_removed(self, result: Any, made: _Arrays, state: dict[str, Any]) -> None:
        """It lies under the result, and is switched off if it would show through that."""
        state |= residual_appearance(max(made.call.noise.sigma))
        state |= {"colormap": "gray", "blending": "translucent", "opacity": 1}
        layers = self._viewer.layers
        is_covered = result.visible and covers(result)
        layers.insert(layers.index(result), Image(made.removed, visible=is_covered, **state))
        layers.selection = [result]

    def _end(self) -> None:
        if self._is_active:
            self._is_active = False
            self._viewer.layers.events.removing.disconnect(self._on_removing)
            keep_in_background(self, self._viewer, is_needed=False)
            self._bar.close()
            self._on_end()
