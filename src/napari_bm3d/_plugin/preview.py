"""Keep a preview layer in step with the view and the settings."""

from collections.abc import Callable
from typing import Any, NamedTuple

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from .._request import Settings
from . import layers
from .background_task import Task
from .layer_source import Outcome, Source

_DEBOUNCE_MS = 25
_LONGEST_SIDE = 2048
_MARK = "napari_bm3d_preview"


class Subject(NamedTuple):
    layer: Any
    source: Source
    settings: Settings


def is_preview(layer: Any) -> bool:
    return _MARK in layer.metadata


class Preview(QObject):  # type: ignore[misc]
    """Denoises what is on screen, one request at a time, and drops those that were overtaken."""

    #: A status line, or an empty one once the preview is up to date.
    said = Signal(str)
    warned = Signal(str)
    failed = Signal(str)
    deleted_by_user = Signal()

    def __init__(self, viewer: Any, subject: Callable[[], Subject | None], parent: QObject) -> None:
        """`subject` returns what to preview now, or None for nothing."""
        super().__init__(parent)
        self._viewer, self._subject = viewer, subject
        self.layer: Any = None
        self._wanted: tuple[Subject, layers.Region] | None = None
        self._task: Task | None = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_DEBOUNCE_MS)
        self._timer.timeout.connect(self._refresh)
        self._shown: Subject | None = None

    def schedule(self) -> None:
        """Note that something may have changed."""
        self._timer.start()

    def note_removed(self, layer: Any) -> None:
        if layer is self.layer:
            self.layer = self._wanted = None
            self.deleted_by_user.emit()

    def clear(self) -> None:
        """Stop, and take the layer away."""
        if self._task is not None:
            self._task.cancel()
        layer, self.layer, self._wanted, self._task = self.layer, None, None, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def follow_looks(self, source_layer: Any) -> None:
        if self.layer is not None:
            for name, value in layers.looks(source_layer).items():
                setattr(self.layer, name, value)

    def _request(self) -> tuple[Subject, layers.Region] | None:
        subject = self._subject()
        if subject is None or self._viewer.dims.ndisplay == 3:
            return None
        region = layers.visible_region(self._viewer, subject.layer, _LONGEST_SIDE)
        return None if region is None else (subject, region)

    def _refresh(self) -> None:
        request = self._request()
        if request is None:
            self.clear()
            in_3d = self._viewer.dims.ndisplay == 3 and self._subject() is not None
            self.said.emit("The preview needs the 2-D view." if in_3d else "")
            return
        if request == self._wanted:
            return
        subject, region = request
        if self._task is not None:
            self._task.cancel()
        if self._shown is None or self._shown.source is not subject.source:
            self.clear()
        self._wanted = request
        self._task = Task(
            lambda report: subject.source.denoise_region(region, subject.settings, report)
        )
        self._task.said.connect(self.said)
        self._task.warned.connect(self.warned)
        self._task.failed.connect(self._fail)
        self._task.returned.connect(self._show)
        self._task.start()
        self.said.emit("Updating the preview…")

    def _fail(self, message: str) -> None:
        wanted = self._wanted
        self.clear()
        self._wanted = wanted  # asking again would only fail again
        self.failed.emit(message)

    def _show(self, outcome: Outcome) -> None:
        request = self._request()
        if request is None or request != self._wanted:
            self._wanted = None
            self.schedule()
            return
        subject, region = request
        state = layers.overlay_state(subject.layer, subject.source.axes, region)
        if self.layer is None:
            # It must cover the noisy pixels, which additive blending would not.
            state.update(name="Denoise preview", metadata={_MARK: True}, blending="translucent")
            stack, selected = self._viewer.layers, list(self._viewer.layers.selection)
            self.layer = Image(outcome.denoised, **state)
            stack.insert(stack.index(subject.layer) + 1, self.layer)
            stack.selection = selected
        else:
            self.layer.data = outcome.denoised
            for name in ("scale", "translate"):  # each assignment redraws the canvas
                if list(getattr(self.layer, name)) != list(state[name]):
                    setattr(self.layer, name, state[name])
        self._shown = subject
        self.said.emit("")
