"""The Denoise and Deconvolve widgets, which connect state, controls and preview to the viewer."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakSet

import napari
from magicgui.widgets import Container
from napari.utils.notifications import show_error, show_warning

from .._assessment import labelled
from .._findings import Finding, Kind
from .blur_state import BlurState
from .layers import (
    APPEARANCE,
    GEOMETRY,
    RECORD,
    AlreadyDone,
    Target,
    appearance_of,
    canvas_of,
    checked_viewer,
    image_layers,
    is_from_file,
    is_lazy,
    origin_of,
    previews,
    remember_channel_axis,
    set_async_slicing,
    set_properties,
)
from .open_widgets import open_widgets
from .panel import (
    NO_AXIS,
    Commands,
    Connections,
    Controls,
    DeconvolveControls,
    DenoiseControls,
    EventHandler,
    NoiseReport,
    PsfReport,
    Visibility,
    tabify_dock,
    view_events,
)
from .preview import PREVIEW_KEY, Divider, Preview
from .running import call_soon, compile_ahead
from .state import PreviewRequest, State
from .vocabulary import CONTROLS

# The events of a layer after which its preview may be out of date.
_REFRESHING_EVENTS = *GEOMETRY, *APPEARANCE, "visible", "set_data", "axis_labels"
_PSF_FINDINGS = Kind.PSF_TOO_WIDE, Kind.PSF_MISFIT, Kind.AT_THE_LIMIT, Kind.UNDERSAMPLED


class _Widget(Container[Any]):
    def __init__(self, state: State, controls_class: type[Controls]) -> None:
        super().__init__(labels=False)
        self.state = state
        viewer = self._viewer = state.viewer
        self._viewer_connections, self._layer_connections = Connections(), Connections()
        self._is_open = False
        # Why the settings cannot be previewed, for the status line.
        self._problem = ""
        # The messages that were already shown as notifications.
        self._notified = set[str]()

        controls = self.controls = controls_class(state, self)
        self.report = NoiseReport(state, controls, self.native)
        self.previewer = Preview(viewer, self._preview_request, self.native)
        self.commands = Commands(state, controls, self.report, self.native)
        for emitter in (self.report, self.previewer, self.commands):
            emitter.warned.connect(self._warn_once)
        self.report.channels_known.connect(self._follow_choice)
        self.commands.replacing.connect(self.previewer.drop)
        self.previewer.status_changed.connect(self._show_status)
        self.previewer.split_changed.connect(self._show_divider)
        self.previewer.failed.connect(lambda message: self._notify_once(show_error, message))
        self.previewer.dismissed.connect(self._on_dismissed)
        self.previewer.noted.connect(self._set_note)
        self.divider = None if (canvas := canvas_of(viewer)) is None else Divider(state, canvas)
        state.changed.connect(self._on_state)
        controls.channel_axis.changed.connect(self._on_channel_axis)
        if viewer.layers.selection.active in image_layers(viewer):
            controls.layer.value = viewer.layers.selection.active
        self._visibility = Visibility(self.native, self._set_open)
        self._set_open(True)
        compile_ahead()
        call_soon(partial(tabify_dock, self.native))

    def _set_open(self, is_open: bool) -> None:
        """Attach to the viewer when shown, and detach when hidden. The user's choices are kept."""
        if is_open == self._is_open:
            return
        self._is_open, viewer, layers = is_open, self._viewer, self._viewer.layers.events
        handlers: list[tuple[Any, EventHandler]] = [
            *((event, self.previewer.follow_view) for event in view_events(viewer)),
            *((event, self._on_layers) for event in (layers.inserted, layers.removed)),
            (layers.reordered, self.previewer.schedule),
            (viewer.dims.events.axis_labels, self.previewer.schedule),
            (self.state.results.changed, self._on_results),
        ]
        self._viewer_connections.replace(handlers if is_open else [])
        if is_open:
            open_widgets(viewer).to_front(self.state)
            self.state.chosen.show = "denoised"
            self._follow_layers()
            return
        # Leave the controls alone: if Python is exiting, some are already deleted.
        open_widgets(viewer).remove(self.state)
        self._layer_connections.replace([])
        self.state.pixels.keep_only([])
        self.previewer.clear(at_once=True)
        self._show_divider(False)
        with suppress(RuntimeError):  # a viewer that is closing reads no more planes
            self.state.results.show(are_shown=True)
        set_async_slicing(self, viewer, is_needed=False)

    def _set_note(self, note: str) -> None:
        self.state.chosen.note = note

    def _show_divider(self, is_shown: bool) -> None:
        with suppress(RuntimeError):  # the canvas may be deleted before the widget
            if self.divider is not None:
                self.divider.setVisible(is_shown)

    def _on_state(self, name: str) -> None:
        with suppress(RuntimeError):  # a job outlives its widget
            if name == "divider":  # not debounced, so that dragging is smooth
                self.previewer.move_divider(self.state.chosen.divider)
                return
            self.controls.follow()
            if name == "preview" and self.state.chosen.preview and self._is_open:
                open_widgets(self._viewer).to_front(self.state)
            if name in ("layer", "psf_layer"):
                self._follow_choice()
            self.previewer.schedule()

    def _follow_layers(self) -> None:
        self.controls.offer_layers()
        self._follow_choice()

    def _follow_choice(self) -> None:
        """Update connections, caches, controls and preview after a change of layers or channels."""
        if not self._is_open:
            return
        images, layers = image_layers(self._viewer), self.state.layers()
        self._layer_connections.replace([(layer.events, self._on_layer_event) for layer in images])
        self.state.pixels.keep_only(images)
        set_async_slicing(self, self._viewer, is_needed=any(map(is_lazy, layers)))
        self.controls.follow()
        if layers:
            self.state.resume_preview()
        else:
            self.report.stop(f"Open an image to {self.state.verb.do}.")
        self.previewer.schedule()

    def _on_layers(self, event: Any) -> None:
        layer = event.value
        if event.type == "removed":
            self.previewer.note_removed(layer)
        elif layer.source.parent is not None and layer in image_layers(self._viewer):  # a duplicate
            # Undo what it may have copied from a preview, or from a layer that a preview made
            # transparent.
            layer.metadata.pop(PREVIEW_KEY, None)
            set_properties(layer, appearance_of(layer, duplicate_of=layer.source.parent()))
        if layer not in previews:
            self._follow_layers()
        if event.type == "inserted" and self._is_newly_opened(layer):
            self.controls.layer.value = layer

    def _is_newly_opened(self, layer: Any) -> bool:
        """Tell whether a layer is the first channel of a file just opened, and should be chosen."""
        is_opened = layer in image_layers(self._viewer) and is_from_file(layer)
        origin = origin_of(layer) if is_opened and layer.visible else None
        return origin is not None and not origin.channel and layer.source.parent is None

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "data":
            self.state.pixels.forget(event.source)
            self.previewer.drop(event.source)
            self._follow_choice()
        elif event.type == "name":
            self.controls.offer_layers()
        elif event.type in ("contrast_limits", "gamma"):  # not debounced: sliders set these
            self.previewer.follow_appearance(event.source)
        elif event.type in _REFRESHING_EVENTS:
            self.previewer.schedule()

    def _on_channel_axis(self, axis: int) -> None:
        if self.state.chosen.layer is not None:
            remember_channel_axis(self.state.chosen.layer, None if axis == NO_AXIS else axis)
        self._follow_choice()

    def _on_dismissed(self) -> None:
        self.state.pause_preview()
        self._follow_layers()

    def _on_results(self, _event: Any) -> None:
        if self.state.results.are_shown:
            self.state.leave_original()
        self.controls.save.visible = bool(self.state.savable())
        self.previewer.schedule()

    def _preview_request(self) -> PreviewRequest:
        state, self._problem = self.state, ""
        if not self._is_open or state.chosen.layer is None:
            return PreviewRequest([])
        self.controls.follow()
        try:
            targets = state.targets()
        except AlreadyDone as error:
            self.report.stop(str(error))
            return PreviewRequest([])
        except ValueError as error:  # perhaps half typed, so no notification yet
            self._problem = str(error)
            self.report.keep_only_for(state.layers())
            return PreviewRequest([])
        self.report.follow(targets, state.model_file)
        return self._request_for(targets)

    def _request_for(self, targets: list[Target]) -> PreviewRequest:
        state = self.state
        return PreviewRequest(
            targets,
            state.chosen.layer,
            state.chosen.show,
            state.chosen.preview,
            state.chosen.divider,
        )

    def _show_status(self, message: str) -> None:
        if self.state.chosen.job is None:
            self.controls.status.value = self._problem or message

    def _warn_once(self, finding: Finding) -> None:
        self._notify_once(show_warning, finding.worded(CONTROLS))

    def _notify_once(self, notify: Callable[[str], None], message: str) -> None:
        if message not in self._notified:
            self._notified.add(message)
            notify(message)


class DenoiseWidget(_Widget):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(State(checked_viewer(napari_viewer)), DenoiseControls)


class DeconvolveWidget(_Widget):
    state: BlurState
    controls: DeconvolveControls

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        #: The channels of the image to which the typed optics belong.
        self._typed_for: WeakSet[Any] = WeakSet()
        #: The description of the PSFs.
        self._psf_text = ""
        #: The warnings about the PSFs, as an ordered set.
        self._psf_warnings = dict[str, None]()
        super().__init__(BlurState(checked_viewer(napari_viewer)), DeconvolveControls)
        self.psf_report = PsfReport(self._viewer, self.controls, self.native)
        self.previewer.inspected.connect(self.psf_report.inspect)

    def _on_results(self, event: Any) -> None:
        if results := self.state.savable():
            names = (result.channel_name or result.name for result in results)
            self._set_note(
                "\n".join(
                    labelled(name if results[1:] else "", result.note)
                    for name, result in zip(names, results, strict=True)
                )
            )
        super()._on_results(event)

    def _on_state(self, name: str) -> None:
        chosen = self.state.chosen
        if name == "psf_layer" and chosen.psf_layer not in (None, chosen.layer):
            chosen.psf_layer.visible = False  # it would cover the image
        super()._on_state(name)

    def _is_newly_opened(self, layer: Any) -> bool:
        return False  # the file may be a PSF

    def _warn_once(self, finding: Finding) -> None:
        if finding.kind in _PSF_FINDINGS:  # keep it in the panel, as a notification fades
            self._psf_warnings[finding.worded(CONTROLS)] = None
            with suppress(RuntimeError):  # a job outlives its widget
                self._show_psfs(self._psf_text)
        super()._warn_once(finding)

    def _show_psfs(self, text: str) -> None:
        if text != self._psf_text:
            self._psf_text, self._psf_warnings = text, {}
            self._set_note("")
        self.controls.used.value = "\n".join([text, *self._psf_warnings])

    def _preview_request(self) -> PreviewRequest:
        if not self._is_open:
            return PreviewRequest([])
        self.controls.used.value = ""
        if not (request := super()._preview_request()).targets:
            self.psf_report.stop()
            self._psf_text = ""
            self._set_note("")
        return request

    def _request_for(self, targets: list[Target]) -> PreviewRequest:
        """Return the preview's request. Show which PSF is used, or what is missing to make one."""
        # Wait for the noise report, which finds the channel axis in the background.
        if any(target.pixels.guess is None for target in targets):
            return PreviewRequest([])
        requests = [pixels.request(settings) for _, pixels, settings in targets]
        recordings = [request.recording for request in requests if request.recording]
        layer = targets[0].layer
        self.controls.show_stored(recordings)
        if layer not in self._typed_for and RECORD not in layer.metadata:
            self._typed_for = WeakSet(self.state.channels())
            if self.controls.prefer_stored(recordings):  # the change schedules another preview
                return PreviewRequest([])
        try:
            self._show_psfs("\n".join(self.state.psfs_in_words(targets)))
        except ValueError as error:
            self.controls.used.value = str(error)
            if not self.controls.optics.isExpanded():
                self.controls.optics.expand(animate=False)
            return PreviewRequest([])
        self.psf_report.follow(next(t for t in targets if t.layer is self.state.chosen.layer))
        return super()._request_for(targets)
