"""Compute the on-screen crop of each channel in the background, as view and settings change."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from ..._assessment import labelled
from ..._threads import ProgressCallback
from ..layers import (
    BlurredPixels,
    Region,
    Result,
    Target,
    as_array,
    channel_name,
    checksum,
    computed,
    is_opaque,
    levels_of,
    previews,
    results_of,
    visible_region,
)
from ..running import Task, call_soon
from ..state import SPLIT, PreviewRequest
from ..vocabulary import choices_in_words
from .preview_layer import PREVIEW_KEY, Crop, PreviewLayer

_DEBOUNCE_MS = 25  # changes closer together than this cause a single refresh


class CropInputs(NamedTuple):
    """All that a crop depends on."""

    target: Target
    #: The part of the layer that is on screen.
    region: Region
    #: The part of `region` that is denoised: all of it, or its centre if it is too large.
    middle: Region
    #: The checksum of the pixels in `middle`, so that an edit in place refreshes the preview.
    checksum: int
    #: Whether to pad `middle` to `region` with raw pixels. A preview that blends needs that, as its
    #: source layer is made transparent.
    must_fill: bool
    #: An existing result to crop, in place of denoising.
    result: Result | None
    #: Whether to blur a deconvolution's result again, for the view of what it does not explain.
    reblurs: bool


def _from_result(inputs: CropInputs, result: Result, levels: list[object]) -> Crop:
    (_, pixels, settings), region = inputs.target, inputs.region
    data = as_array(levels[region.level if result.region is None else 0], lazy=False)
    denoised = computed(data[region.key if result.region is None else region.within(result.region)])
    raw = computed(pixels.levels[region.level][region.key])
    noise = pixels.noise_of(settings, region.level) if region.level else result.noise
    removed = pixels.in_sigmas(pixels.difference(raw, denoised), denoised, noise, region)
    return Crop(region, pixels.axes, raw, denoised, removed, result.peak_gain)


def make_crop(inputs: CropInputs, levels: list[object], report: ProgressCallback) -> Crop:
    """Denoise a crop, or cut it from `inputs.result`, whose pyramid `levels` are then given."""
    (_, pixels, settings), region = inputs.target, inputs.middle
    if inputs.reblurs and isinstance(pixels, BlurredPixels):
        settings = settings if inputs.result is None else inputs.result.settings
        outcome = pixels.previewed(region, settings, report, reblurs=True)
    elif inputs.result is not None:
        return _from_result(inputs, inputs.result, levels)
    else:
        outcome = pixels.denoise_region(region, settings, report, is_preview=True)
    raw, denoised = outcome.raw, outcome.denoised
    removed = pixels.in_sigmas(outcome.removed(), denoised, outcome.call.noise, region)
    if inputs.must_fill and region != inputs.region:
        raw = computed(pixels.levels[region.level][inputs.region.key]).astype(denoised.dtype)
        whole = raw.copy(), np.zeros_like(pixels.difference(raw, raw))
        for array, middle in zip(whole, (denoised, removed), strict=True):
            array[region.within(inputs.region)] = middle
        region, (denoised, removed) = inputs.region, whole
    details = outcome.peak_gain, choices_in_words(outcome.call), outcome.insight, inputs.reblurs
    return Crop(region, pixels.axes, raw, denoised, removed, *details)


@dataclass
class _PreviewedChannel:
    overlay: PreviewLayer
    inputs: CropInputs | None = None
    #: Computes the crop for `inputs`. None once the crop has arrived or the task has failed.
    task: Task | None = None

    def stop(self) -> None:
        if self.task is not None:
            self.task.cancel()
        self.inputs = self.task = None


class Preview(QObject):  # type: ignore[misc]
    """Denoises what is on screen, and cancels requests that a newer one supersedes."""

    #: A status line, or an empty one once the preview is up to date.
    status_changed = Signal(str)
    warned = Signal(object)
    failed = Signal(str)
    #: What was chosen automatically, or an empty string.
    noted = Signal(str)
    #: Emits the chosen layer's `Insight`.
    inspected = Signal(object)
    #: Whether the view is side by side.
    split_changed = Signal(bool)
    #: The user has deleted a preview layer, or kept it under another name.
    dismissed = Signal()

    def __init__(self, viewer: Any, request: Callable[[], PreviewRequest], parent: QObject) -> None:
        super().__init__(parent)
        self._viewer, self._get_request, self._request = viewer, request, PreviewRequest([])
        self._channels: dict[Any, _PreviewedChannel] = {}
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_DEBOUNCE_MS)
        self._timer.timeout.connect(self._refresh)
        self._failure = ""

    @property
    def layer(self) -> Any:
        """The chosen layer's preview, or None."""
        channel = self._channels.get(self._request.chosen)
        return channel and channel.overlay.layer

    def schedule(self, _event: Any = None) -> None:
        """Refresh shortly, as something may have changed."""
        self._timer.start()

    def follow_view(self, _event: Any = None) -> None:
        """Show a source again at once if its crop no longer fills the view, and refresh shortly."""
        for source, channel in list(self._channels.items()):
            if channel.overlay.layer is not None and self._request.show != "original":
                channel.overlay.replace_source(self._view_of(source))
        self.schedule()

    def follow_appearance(self, source: Any) -> None:
        channel = self._channels.get(source)
        if channel is not None and channel.overlay.layer is not None:
            channel.overlay.show(self._request.show, self._request.divider)

    def move_divider(self, fraction: float) -> None:
        self._request = self._request._replace(divider=fraction)
        for source in self._channels:
            self.follow_appearance(source)

    def clear(self, *, at_once: bool = False) -> None:
        """Stop computing, and remove all preview layers."""
        for source in list(self._channels):
            self.drop(source, at_once=at_once)

    def drop(self, source: Any, *, at_once: bool = False) -> None:
        """Stop previewing one source layer."""
        if (channel := self._channels.pop(source, None)) is not None:
            channel.stop()
            channel.overlay.remove(at_once=at_once)

    def note_removed(self, layer: Any) -> None:
        self.drop(layer)
        self._release(layer)

    def _release(self, layer: Any) -> None:
        """If `layer` is a preview, let it go: the user has deleted or renamed it."""
        for source, channel in list(self._channels.items()):
            if channel.overlay.layer is layer:
                previews.discard(channel.overlay.detach())
                layer.metadata.pop(PREVIEW_KEY, None)
                self.drop(source)
                self.dismissed.emit()

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "name":
            self._release(event.source)
        self.follow_view()

    def _view_of(self, layer: Any) -> Region | None:
        """Return the on-screen region of a layer, even if a result is shown in its place."""
        results = results_of(self._viewer)
        is_on = results.is_enabled(layer) or results.showing(layer)
        if not is_on or self._viewer.dims.ndisplay == 3 or layer not in self._viewer.layers:
            return None
        return visible_region(self._viewer, layer)

    def _inputs(self, target: Target) -> CropInputs | None:
        layer, result = target.layer, None
        if (region := self._view_of(layer)) is None:
            return None
        if not self._request.is_on:
            result = next(reversed(results_of(self._viewer).showing(layer)), None)
            if result is None or (result.region is not None and region.level):
                return None
        middle = region.middle(target.pixels.axes, target.pixels.longest_side(target.settings))
        operation = (target if result is None else result).settings.operation
        reblurs = self._request.show == "removed" and operation.takes_psf
        must_fill = not is_opaque(layer) or (
            self._request.show == "removed" and len(self._request.targets) > 1
        )
        return CropInputs(
            target, region, middle, checksum(layer, middle), must_fill, result, reblurs
        )

    def _refresh(self) -> None:
        request = self._request = self._get_request()
        targets = request.targets if request.is_on or request.show in ("removed", SPLIT) else []
        in_3d = self._viewer.dims.ndisplay == 3
        if in_3d or len(targets) != len(self._channels):
            self.clear(at_once=in_3d)
        for source in set(self._channels) - {target.layer for target in targets}:
            self.drop(source)
        for target in () if in_3d else targets:
            self._refresh_channel(target, is_channel=len(targets) > 1)
        is_split = request.show == SPLIT and not self._viewer.canvas.grid.enabled
        self.split_changed.emit(
            is_split and any(channel.inputs for channel in self._channels.values())
        )
        if targets and in_3d:
            self.status_changed.emit("The preview needs the 2-D view.")
        else:
            self._emit_status()

    def _refresh_channel(self, target: Target, *, is_channel: bool) -> None:
        if target.layer not in self._channels:
            name = f"{target.settings.operation.verb.do.capitalize()} preview"
            overlay = PreviewLayer(
                self._viewer,
                target.layer,
                name,
                is_channel=is_channel,
                on_event=self._on_layer_event,
            )
            self._channels[target.layer] = _PreviewedChannel(overlay)
        channel, inputs = self._channels[target.layer], self._inputs(target)
        if inputs != channel.inputs:
            channel.stop()
            channel.inputs, self._failure = inputs, ""
            if inputs is not None:
                self._start(channel, inputs)
        self._present(channel)

    def _start(self, channel: _PreviewedChannel, inputs: CropInputs) -> None:
        levels = [] if inputs.result is None else levels_of(inputs.result.layer)
        task = channel.task = Task(lambda report: make_crop(inputs, levels, report), self)
        task.warned.connect(self.warned)
        task.failed.connect(lambda message: self._fail(channel, message))
        task.returned.connect(lambda crop: call_soon(lambda: self._receive(channel, task, crop)))
        task.start()

    def _fail(self, channel: _PreviewedChannel, message: str) -> None:
        channel.task, self._failure = None, message  # keep the inputs, so as not to retry them
        channel.overlay.remove(at_once=False)
        self._emit_status()
        self.failed.emit(message)

    def _receive(self, channel: _PreviewedChannel, task: Task, crop: Crop) -> None:
        # Do a pending refresh first, as it may find that this crop is out of date.
        if channel.task is task and self._timer.isActive():
            self._timer.stop()
            self._refresh()
        if channel.task is task:
            channel.task, channel.overlay.crop = None, crop
            self._present(channel)
            self._emit_status()

    def _note(self) -> str:
        crops = {source: channel.overlay.crop for source, channel in self._channels.items()}
        return "\n".join(
            labelled(channel_name(source) or source.name if len(crops) > 1 else "", crop.note)
            for source, crop in crops.items()
            if crop and crop.note
        )

    def _present(self, channel: _PreviewedChannel) -> None:
        overlay, inputs, show = channel.overlay, channel.inputs, self._request.show
        # The residuals of several channels would blend into static, so only the chosen one shows.
        is_chosen = channel is self._channels.get(self._request.chosen, channel)
        overlay.is_muted = not (is_chosen or self._viewer.canvas.grid.enabled)
        if overlay.crop and inputs and overlay.crop.is_reblurred != inputs.reblurs:
            inputs = None  # the crop is of no use for this view
        if overlay.crop is not None and inputs is not None:
            overlay.show(show, self._request.divider)
        overlay.replace_source(None if inputs is None or show == "original" else inputs.region)

    def _emit_status(self) -> None:
        chosen = self._channels.get(self._request.chosen)
        if chosen and chosen.task is None and (crop := chosen.overlay.crop) and crop.insight:
            self.inspected.emit(crop.insight)
        if self._request.is_on and chosen and chosen.task is None:
            self.noted.emit(self._note())
        channels = self._channels.values()
        wanted = [channel.inputs for channel in channels if channel.inputs is not None]
        if any(channel.task is not None for channel in channels):
            self.status_changed.emit("Updating the preview…")
        elif any(inputs.region != inputs.middle for inputs in wanted):
            self.status_changed.emit(
                self._failure or "Only the middle is previewed. Zoom in to see all."
            )
        elif self._request.show == "removed" and any(c.overlay.is_muted for c in channels):
            name = channel_name(self._request.chosen) or self._request.chosen.name
            self.status_changed.emit(
                self._failure or f"This is {name} alone. Choose another channel under “Layer”."
            )
        else:
            self.status_changed.emit(self._failure)
