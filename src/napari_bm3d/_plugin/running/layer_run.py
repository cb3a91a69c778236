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
    LayerResult,
    Result,
    TargetRegion,
    appearance_of,
    channel_name,
    is_lazy,
    is_opaque,
    joined_stains,
    levels_of,
    overlay_state,
    remember_channel_axis,
    residual_appearance,
    results_of,
    set_async_slicing,
    set_properties,
    with_headroom,
)
from ..vocabulary import CONTROLS, choices_in_words
from .background_task import ProgressBar, Task
from .console_code import python_call
from .pacing import call_soon


class _LayerOutput(NamedTuple):
    """One layer's output. `denoised` and `removed` are arrays, or lists of pyramid levels."""

    denoised: Any
    removed: Any
    call: Call
    #: The code that computes `denoised`.
    python: str
    findings: list[Finding]
    peak_gain: float


def _compute(
    target_region: TargetRegion, names: list[str], report: ProgressCallback, *, with_removed: bool
) -> list[_LayerOutput]:
    """Return an output for each of `names`: one layer, or several that were joined as stains."""
    (_, pixels, settings), region = target_region
    if region is None:
        outcomes = pixels.denoise_all(settings, report)
    else:
        outcomes = [pixels.denoise_region(region, settings, report, is_preview=False)]
    findings = [] if settings.given_noise else pixels.estimate(settings).findings
    python = python_call(names, pixels, settings, outcomes[0].call.request, region)

    def output(levels: list[LayerResult], code: str, found: list[Finding]) -> _LayerOutput:
        denoised = [level.denoised for level in levels]
        removed = [level.removed() if with_removed else None for level in levels]
        details = levels[0].call, code, found, levels[0].peak_gain
        if pixels.multiscale and region is None:
            return _LayerOutput(denoised, removed if with_removed else None, *details)
        return _LayerOutput(denoised[0], removed[0], *details)

    if len(names) == 1:
        return [output(outcomes, python, findings)]
    return [
        output(
            [outcome.of_channel(c) for outcome in outcomes],
            f"{python}denoised = channels[{name!r}]\n",
            [] if c else findings,
        )
        for c, name in enumerate(names)
    ]


def _show_finding(finding: Finding) -> None:
    show_warning(finding.worded(CONTROLS))


class LayerRun:
    """Denoises layers, starting at once. Removing one of them, as closing napari does, cancels."""

    def __init__(
        self,
        viewer: Any,
        regions: list[TargetRegion],
        *,
        with_removed: bool = False,
        on_finding: Callable[[Finding], object] = _show_finding,
        on_result: Callable[[Any], object] = lambda _: None,
        on_end: Callable[[], object] = lambda: None,
    ) -> None:
        """`on_result` gets each source layer, just before its result is added."""
        self._viewer, self._regions = viewer, regions
        self._on_finding, self._on_result, self._on_end = on_finding, on_result, on_end
        self._is_active = True
        layers = [target_region.target.layer for target_region in regions]
        names = [layer.name for layer in layers]
        # Snapshots, in case a layer's data are replaced during the run.
        self._levels = list(map(levels_of, layers))
        self._states = [overlay_state(t.layer, t.pixels.axes, region) for t, region in regions]

        def work(report: ProgressCallback) -> list[_LayerOutput]:
            def report_layer(before: int, done: int, total: int) -> None:
                report(before * total + done, len(regions) * total)

            compute = partial(_compute, with_removed=with_removed)
            if (stains := joined_stains(regions)) is not None:
                return compute(stains, names, report)
            return [
                compute(target_region, [names[i]], partial(report_layer, i))[0]
                for i, target_region in enumerate(regions)
            ]

        name = layers[0].name if len(layers) == 1 else f"{len(layers)} channels"
        self.task, verb = Task(work), regions[0].target.settings.operation.verb
        self._bar = ProgressBar(f"{verb.doing} {name}", self.task, self.cancel)
        self.task.said.connect(show_info)
        self.task.warned.connect(_show_finding)
        self.task.failed.connect(
            lambda message: show_error(f"Could not {verb.do} {name}. {message}")
        )
        self.task.returned.connect(self._receive)
        # `_end` is queued twice over, to run after the previews' removal, which is itself queued
        # only when the results are added.
        self.task.ended.connect(lambda: call_soon(lambda: call_soon(self._end)))
        viewer.layers.events.removing.connect(self._on_removing)
        self.task.start()

    def cancel(self) -> None:
        self.task.cancel()
        self._end()

    def _on_removing(self, event: Any) -> None:
        if any(self._viewer.layers[event.index] is target.layer for target, _ in self._regions):
            self.cancel()

    def _receive(self, outputs: list[_LayerOutput]) -> None:
        for i, output in enumerate([] if self._bar.is_cancelled else outputs):
            call_soon(partial(self._add_layers, i, output))

    def _add_layers(self, i: int, output: _LayerOutput) -> None:
        if not self._is_active:
            return
        (layer, pixels, settings), region = self._regions[i]
        has_same_data = list(map(id, levels_of(layer))) == list(map(id, self._levels[i]))
        state = overlay_state(layer, pixels.axes, region) if has_same_data else self._states[i]
        state |= {"multiscale": isinstance(output.denoised, list)}
        state |= {"metadata": {RECORD: output.call.record(output.python)}}
        results = results_of(self._viewer)
        is_visible = results.is_enabled(layer) or bool(results.showing(layer))
        self._on_result(layer)
        set_async_slicing(self, self._viewer, is_needed=is_lazy(layer) or pixels.multiscale)
        name = f"{layer.name} {settings.operation.verb.done}"
        new = Image(
            output.denoised, name=name, visible=is_visible, **with_headroom(state, output.peak_gain)
        )
        if has_same_data:
            new.contrast_limits_range = layer.contrast_limits_range
            set_properties(new, with_headroom(appearance_of(layer), output.peak_gain))
        slider = pixels.channel_slider
        remember_channel_axis(new, slider)
        if origin := pixels.meaning.origin:
            new.metadata.update(origin._replace(shape=tuple(new.data.shape)).as_metadata())
        source_fields = layer.name, channel_name(layer), pixels.meaning, slider
        note = choices_in_words(output.call)
        details = output.call.noise, settings, output.peak_gain, note
        source = layer if has_same_data else None
        results.add(Result(new, source, region, not is_opaque(new), *source_fields, *details))
        if note:
            show_info(f"{layer.name}: {note}")
        if output.removed is not None:
            self._add_removed(new, output, state | {"name": f"{layer.name} removed"})
        for finding in output.findings:
            self._on_finding(finding)

    def _add_removed(self, result: Any, output: _LayerOutput, state: dict[str, Any]) -> None:
        """Add the residual under the result, hidden if it would show through."""
        state |= residual_appearance(max(output.call.noise.sigma))
        state |= {"colormap": "gray", "blending": "translucent", "opacity": 1}
        layers = self._viewer.layers
        is_covered = result.visible and is_opaque(result)
        layers.insert(layers.index(result), Image(output.removed, visible=is_covered, **state))
        layers.selection = [result]

    def _end(self) -> None:
        if self._is_active:
            self._is_active = False
            self._viewer.layers.events.removing.disconnect(self._on_removing)
            set_async_slicing(self, self._viewer, is_needed=False)
            self._bar.close()
            self._on_end()
