"""The widget under Layers > Filter: it wires the controls to the preview and to runs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import napari
from magicgui.widgets import Container
from napari.layers import Image
from napari.utils.notifications import show_error, show_info, show_warning
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QApplication

from . import layers
from .background_task import Task
from .console_code import python_call
from .controls import Controls
from .layer_run import Run
from .layer_source import Source
from .preview import Preview, Subject, is_preview

_GEOMETRY = ("data", "scale", "translate", "rotate", "shear", "affine")


class _Visibility(QObject):  # type: ignore[misc]
    """Reports when a widget is opened or closed; minimising the window does not count."""

    def __init__(self, widget: QObject, report: Callable[[bool], None]) -> None:
        super().__init__(widget)
        self._report = report
        widget.installEventFilter(self)

    def eventFilter(self, _watched: Any, event: Any) -> bool:
        kinds = QEvent.Type.Show, QEvent.Type.Hide, QEvent.Type.Close
        if event.type() in kinds and not event.spontaneous():
            self._report(event.type() == QEvent.Type.Show)
        return False


class DenoiseWidget(Container[Any]):
    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        super().__init__(labels=False)
        # napari hands plugins a proxy, whose layers would never be identical to an event's.
        self._viewer: Any = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._layer: Any = None
        self._source: Source | None = None
        self._source_key: object = None
        self._estimate: Task | None = None
        self._run: Run | None = None
        self._is_open = False
        self._last_notice = self._problem = ""

        controls = self.controls = Controls(self._image_layers)
        controls.lay_out(self)
        self.previewer = Preview(self._viewer, self._preview_subject, self.native)
        self.previewer.said.connect(self._say)
        self.previewer.warned.connect(lambda message: self._notify_once(show_warning, message))
        self.previewer.failed.connect(lambda message: self._notify_once(show_error, message))
        self.previewer.deleted_by_user.connect(lambda: setattr(controls.preview, "value", False))
        for control in (*controls.inputs, controls.preview):
            control.changed.connect(self._on_settings)
        controls.layer.changed.connect(self._follow_choice)
        controls.denoise.clicked.connect(self._start)
        controls.cancel.clicked.connect(self._cancel)
        controls.copy.clicked.connect(self._copy)
        if any(self._viewer.layers.selection.active is layer for layer in controls.layer.choices):
            controls.layer.value = self._viewer.layers.selection.active
        self._visibility = _Visibility(self.native, self._set_open)
        self._set_open(True)

    def _image_layers(self, _box: Any) -> list[tuple[str, Any]]:
        images = [each for each in self._viewer.layers if isinstance(each, Image)]
        return [(image.name, image) for image in images if not is_preview(image)]

    def _set_open(self, is_open: bool) -> None:
        """Listen to the viewer only while open, and leave nothing behind."""
        if is_open == self._is_open:
            return
        self._is_open = is_open
        dims, camera, stack = (
            self._viewer.dims.events,
            self._viewer.scene.camera.events,
            self._viewer.layers.events,
        )
        listeners = [
            *(
                (event, self._on_view)
                for event in (dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom)
            ),
            *((event, self._on_layers) for event in (stack.inserted, stack.removed)),
        ]
        for event, listener in listeners:
            (event.connect if is_open else event.disconnect)(listener)
        if is_open:
            dims.ndisplay.connect(self._before_3d, position="first")
            self.controls.layer.reset_choices()
        else:
            dims.ndisplay.disconnect(self._before_3d)
            self.previewer.clear()
        self._follow_choice()

    def _before_3d(self, _event: Any) -> None:
        """Take the preview away first: removing a volume that was never drawn crashes napari."""
        self.previewer.clear()

    def _on_layers(self, event: Any) -> None:
        if event.type == "removed":
            self.previewer.note_removed(event.value)
        if not is_preview(event.value):
            self.controls.layer.reset_choices()
            self._follow_choice()

    def _follow_choice(self) -> None:
        layer = self.controls.layer.value if self._is_open else None
        if layer is not self._layer:
            if self._layer is not None:
                self._layer.events.disconnect(self._on_layer_event)
            if layer is not None:
                layer.events.connect(self._on_layer_event)
            self._layer, self._source_key = layer, None
            if self._is_open:
                self.controls.offer_axes(layer)
        self._on_settings()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in _GEOMETRY:
            self._source_key = None
        if event.type in layers.looks(self._layer):
            self.previewer.follow_looks(self._layer)
        elif event.type == "name":
            self.controls.layer.reset_choices()
        elif event.type in (*_GEOMETRY, "visible", "set_data"):
            self._on_view()

    def _on_view(self, _event: Any = None) -> None:
        self.previewer.schedule()

    def _on_settings(self) -> None:
        controls = self.controls
        controls.profile.enabled = controls.method.value == "bm3d"
        controls.denoise.enabled = controls.copy.enabled = self._layer is not None
        if self._layer is None:
            if self._estimate is not None:
                self._estimate.cancel()
            self._source = None
            controls.estimate.value = "Open an image to denoise."
        self.previewer.schedule()

    def _subject(self) -> Subject:
        """Return what the controls say now, and start measuring a layer that is new."""
        key = layers.plane_axes(self._viewer, self._layer), self.controls.chosen_axis
        if self._source is None or key != self._source_key:
            self._source, self._source_key = Source(self._layer, *key), key
            self._measure(self._source)
        return Subject(self._layer, self._source, self.controls.settings())

    def _measure(self, source: Source) -> None:
        if self._estimate is not None:
            self._estimate.cancel()
        self.controls.estimate.value = "Measuring the noise…"
        self._estimate = Task(lambda _: source.estimate())
        self._estimate.returned.connect(self.controls.show_estimate)
        self._estimate.warned.connect(lambda message: self._notify_once(show_warning, message))
        self._estimate.failed.connect(
            lambda _: setattr(self.controls.estimate, "value", "The noise could not be measured.")
        )
        self._estimate.start()

    def _preview_subject(self) -> Subject | None:
        if self._layer is None:
            return None
        try:
            subject = self._subject()
        except ValueError as error:  # perhaps half typed, so no notification yet
            self._problem = str(error)
            return None
        self._problem = ""
        return subject if self.controls.preview.value and self._layer.visible else None

    def _say(self, message: str) -> None:
        if self._run is None:
            self.controls.status.value = message or self._problem

    def _notify_once(self, notify: Callable[[str], None], message: str) -> None:
        self._say(message)
        if message != self._last_notice:
            self._last_notice = message
            notify(message)

    def _chosen_work(self) -> tuple[Subject, layers.Region | None]:
        subject, region = self._subject(), None
        if self.controls.scope.value == "plane" and self._layer.ndim > 2:
            region = layers.current_plane(self._viewer, self._layer)
            if region is None:
                raise ValueError(
                    "The sliders are outside this layer. Move them to one of its planes."
                )
        return subject, region

    def _start(self) -> None:
        try:
            subject, region = self._chosen_work()
        except ValueError as error:
            show_error(str(error))
            return
        self._say("Denoising…")
        self.controls.show_running(running=True)  # first: the progress bar lets more clicks in
        with_removed = self.controls.removed.value
        self._run = Run(
            self._viewer, *subject, region=region, with_removed=with_removed, on_end=self._on_end
        )
        self._run.task.progressed.connect(self._show_progress)

    def _show_progress(self, percent: float) -> None:
        if self._run is not None:
            self.controls.status.value = f"Denoising… {percent:.0f} %"

    def _cancel(self) -> None:
        if self._run is not None:
            self._run.cancel()

    def _on_end(self, result: Any) -> None:
        self._run = None
        with suppress(RuntimeError):  # a run outlives its widget
            self.controls.show_running(running=False)
            self._say("")
            if result is not None:  # the result would hide the preview
                self.controls.preview.value = False

    def _copy(self) -> None:
        try:
            (layer, source, settings), region = self._chosen_work()
        except ValueError as error:
            show_error(str(error))
            return
        clipboard = QApplication.clipboard()
        assert clipboard is not None
        clipboard.setText(python_call(layer.name, source, source.request(settings), region))
        show_info("Copied. Paste it into napari's console.")
