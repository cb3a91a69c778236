"""The widget under Layers > Filter: it keeps controls and preview in step with the viewer."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import napari
from magicgui.widgets import Container
from napari.utils.notifications import show_error, show_warning

from .channel_layers import RECORD, channels_of, image_layers, previews
from .commands import Commands
from .controls import FLIP_KEY, NO_AXIS, Controls
from .lazy_slicing import is_lazy, keep_in_background
from .looks import GEOMETRY, LOOKS, assign, looks
from .napari_internals import checked_viewer
from .noise_report import NoiseReport
from .noise_summary import in_widget_words
from .preview import Orders, Preview
from .regions import plane_axes
from .results import results_of
from .stand_in import MARK
from .subjects import Sources, Subject, chosen_channels, remember_channel_axis
from .viewer_watch import Connections, Listener, Visibility, view_events

_FOLLOWED = *GEOMETRY, *LOOKS, "visible", "set_data", "axis_labels"


class DenoiseWidget(Container[Any]):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        viewer = checked_viewer(napari_viewer)
        super().__init__(labels=False)
        self._viewer, self._sources, self._results = viewer, Sources(viewer), results_of(viewer)
        self._to_viewer, self._to_layers = Connections(), Connections()
        self._is_open = self._has_key = False
        self._problem = ""
        self._paused_for: list[Any] | None = None
        self._noticed: set[str] = set()

        controls = self.controls = Controls(lambda _: [(e.name, e) for e in image_layers(viewer)])
        controls.lay_out(self)
        self.report = NoiseReport(controls, self.native)
        self.previewer = Preview(viewer, self._orders, self.native)
        self.commands = Commands(viewer, self)
        self.report.warned.connect(self.warn_once)
        self.report.surveyed.connect(self._follow_choice)
        self.previewer.said.connect(self._say)
        self.previewer.warned.connect(self.warn_once)
        self.previewer.failed.connect(lambda message: self._notify_once(show_error, message))
        self.previewer.dismissed.connect(self._on_dismissed)
        for control in (*controls.inputs, controls.preview):
            control.changed.connect(self._on_settings)
        controls.preview.changed.connect(lambda: setattr(self, "_paused_for", None))
        controls.layer.changed.connect(self._follow_choice)
        controls.channel_axis.changed.connect(self._on_channel_axis)
        controls.show.changed.connect(self._on_show)
        if viewer.layers.selection.active in image_layers(viewer):
            controls.layer.value = viewer.layers.selection.active
        self._visibility = Visibility(self.native, self._set_open)
        self._set_open(True)

    def _set_open(self, is_open: bool) -> None:
        """Leave nothing behind in the viewer while hidden, and forget no choice."""
        if is_open == self._is_open:
            return
        self._is_open, viewer, layers = is_open, self._viewer, self._viewer.layers.events
        listeners: list[tuple[Any, Listener]] = [
            *((event, self.previewer.follow_view) for event in view_events(viewer)),
            *((event, self._on_layers) for event in (layers.inserted, layers.removed)),
            *(
                (e, self.previewer.schedule)
                for e in (layers.reordered, viewer.dims.events.axis_labels)
            ),
            (self._results.changed, self._on_results),
        ]
        self._to_viewer.replace(listeners if is_open else [])
        if is_open:
            with suppress(ValueError):  # the user has bound that key
                viewer.bind_key(FLIP_KEY, self._flip)
                self._has_key = True
            self.controls.show.value = "denoised"
            self.controls.layer.reset_choices()
            self._follow_choice()
            return
        # The controls stay untouched: when Python exits, some are gone by now.
        if self._has_key:
            viewer.bind_key(FLIP_KEY, None, overwrite=True)
        self._has_key = False
        self._to_layers.replace([])
        self._sources.keep_only([])
        self.previewer.clear(at_once=True)
        with suppress(RuntimeError):  # a viewer that is closing reads no more planes
            self._results.show(are_shown=True)
        keep_in_background(self, viewer, is_needed=False)

    def _layers(self) -> list[Any]:
        """Return the chosen layer, with its fellow channels unless the user wants it alone."""
        chosen, together = self.controls.layer.value, self.controls.together
        channels = channels_of(self._viewer, chosen) if chosen in self._viewer.layers else []
        together.text = f"All {len(channels)} channels together"
        together.visible = len(channels) > 1
        return channels if together.value or not channels else [chosen]

    def subjects(self) -> list[Subject]:
        """Return what the controls say now."""
        if not (layers := self._layers()):
            raise ValueError("Open an image to denoise.")
        self._offer_axes(layers)
        return self._sources.subjects(layers, self.controls.settings(self.commands.model))

    def _offer_axes(self, layers: list[Any]) -> None:
        layer, controls = self.controls.layer.value, self.controls
        source = self._sources.kept(layer)
        guess = chosen_channels(layer) or (source and source.guess)
        channel_axis = guess.axis if guess else None
        sizes = layer.data.shape[: layer.ndim] if layer.ndim > 2 else ()
        names = [
            f"{f'Axis {i}' if label.strip('-').isdigit() else label} ({size} long)"
            for i, (label, size) in enumerate(zip(layer.axis_labels, sizes, strict=False))
        ]
        others = (*plane_axes(self._viewer, layer), channel_axis)
        stack_axes = [i for i, size in enumerate(sizes) if size > 1 and i not in others]
        controls.offer_axes(names, channel_axis, stack_axes)
        controls.scope.enabled = bool(sizes)
        controls.channel_axis.enabled = bool(sizes) and not layer.rgb and len(layers) == 1

    def _follow_choice(self) -> None:
        controls, viewer = self.controls, self._viewer
        if not self._is_open:
            return
        images, layers = image_layers(viewer), self._layers()
        self._to_layers.replace([(each.events, self._on_layer_event) for each in images])
        self._sources.keep_only(images)
        keep_in_background(self, viewer, is_needed=any(map(is_lazy, layers)))
        controls.denoise.enabled = controls.copy.enabled = bool(layers)
        controls.save.visible = bool(self.commands.savable())
        if layers:
            self._offer_axes(layers)
            self._resume_preview(controls.layer.value)
        else:
            controls.offer_axes([], None, [])
            self.report.stop("Open an image to denoise.")
        self.previewer.schedule()

    def _on_layers(self, event: Any) -> None:
        layer = event.value
        if event.type == "removed":
            self.previewer.note_removed(layer)
        elif layer.source.parent is not None and layer in image_layers(self._viewer):  # a duplicate
            layer.metadata.pop(MARK, None)
            assign(layer, looks(layer, veiled_as=layer.source.parent()))
        if layer not in previews:
            self.controls.layer.reset_choices()
            self._follow_choice()

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "data":
            self._sources.forget(event.source)
            self.previewer.drop(event.source)
            self._follow_choice()
        elif event.type == "name":
            self.controls.layer.reset_choices()
        elif event.type in ("contrast_limits", "gamma"):  # they are dragged, so they cannot wait
            self.previewer.follow_looks(event.source)
        elif event.type in _FOLLOWED:
            self.previewer.schedule()

    def _on_settings(self) -> None:
        if self.controls.show.value == "original":  # or the change would not be seen
            self.controls.show.value = "denoised"
        self.previewer.schedule()

    def _on_channel_axis(self, axis: int) -> None:
        if (layer := self.controls.layer.value) is not None:
            remember_channel_axis(layer, None if axis == NO_AXIS else axis)
        self._follow_choice()

    def pause_preview(self) -> None:
        """Switch the preview off, until the user ticks it or turns to another image."""
        if self.controls.preview.value:
            self.controls.preview.value, self._paused_for = False, self._layers()
        self.controls.show.value = "denoised"

    def _resume_preview(self, chosen: Any) -> None:
        is_done = RECORD in chosen.metadata or self._results.of_source(chosen)
        if self._paused_for is not None and chosen not in self._paused_for and not is_done:
            self.controls.preview.value = True

    def _on_dismissed(self) -> None:
        self.pause_preview()
        self.controls.layer.reset_choices()
        self._follow_choice()

    def _on_results(self, _event: Any) -> None:
        if self._results.are_shown and self.controls.show.value == "original":
            self.controls.show.value = "denoised"
        self.controls.save.visible = bool(self.commands.savable())
        self.previewer.schedule()

    def _on_show(self, shown: str) -> None:
        self._results.show(are_shown=shown != "original")

    def _flip(self, _viewer: Any) -> None:
        """Flip between denoised, original and what was removed."""
        choices = self.controls.show.choices
        self.controls.show.value = choices[(choices.index(self.controls.show.value) + 1) % 3]

    def _orders(self) -> Orders:
        controls, self._problem = self.controls, ""
        if not self._is_open or controls.layer.value is None:
            return Orders([])
        try:
            subjects = self.subjects()
        except ValueError as error:  # perhaps half typed, so no notification yet
            self._problem = str(error)
            return Orders([])
        self.report.follow(subjects, self.commands.model_file)
        return Orders(subjects, controls.layer.value, controls.show.value, controls.preview.value)

    def _say(self, message: str) -> None:
        if self.commands.job is None:
            self.controls.status.value = message or self._problem

    def warn_once(self, message: str) -> None:
        self._notify_once(show_warning, in_widget_words(message))

    def _notify_once(self, notify: Callable[[str], None], message: str) -> None:
        if message not in self._noticed:
            self._noticed.add(message)
            notify(message)
