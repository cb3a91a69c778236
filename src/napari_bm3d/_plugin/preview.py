"""Keep a preview of each channel in step with the view and the settings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from qtpy.QtCore import QObject, QTimer, Signal

from .background_task import Task
from .channel_layers import previews
from .crops import LONGEST_SIDE, Wish, make_crop
from .layer_source import checksum
from .looks import covers
from .pacing import soon
from .regions import Region, levels_of, visible_region
from .results import results_of
from .stand_in import MARK, Crop, StandIn
from .subjects import Subject

_DEBOUNCE_MS = 25


class Orders(NamedTuple):
    subjects: list[Subject]
    #: The layer that the user chose among them.
    chosen: Any = None
    #: "denoised", "original" or "removed".
    show: str = "denoised"
    #: Whether to denoise. If not, only what a result removed is shown.
    is_on: bool = False


@dataclass
class _Channel:
    stand_in: StandIn
    wish: Wish | None = None
    #: It is set until the wish is met.
    task: Task | None = None

    def stop(self) -> None:
        if self.task is not None:
            self.task.cancel()
        self.wish = self.task = None


class Preview(QObject):  # type: ignore[misc]
    """Denoises what is on screen, and drops the requests that were overtaken."""

    #: A status line, or an empty one once the preview is up to date.
    said = Signal(str)
    warned = Signal(str)
    failed = Signal(str)
    #: The user has deleted a preview layer, or kept it under another name.
    dismissed = Signal()

    def __init__(self, viewer: Any, orders: Callable[[], Orders], parent: QObject) -> None:
        super().__init__(parent)
        self._viewer, self._ask, self._orders = viewer, orders, Orders([])
        self._channels: dict[Any, _Channel] = {}
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_DEBOUNCE_MS)
        self._timer.timeout.connect(self._refresh)
        self._failure = ""

    @property
    def layer(self) -> Any:
        """The chosen layer's preview, or None."""
        channel = self._channels.get(self._orders.chosen)
        return channel and channel.stand_in.layer

    def schedule(self, _event: Any = None) -> None:
        """Note that something may have changed."""
        self._timer.start()

    def follow_view(self, _event: Any = None) -> None:
        """Step back at once wherever a crop no longer fills the view."""
        for source, channel in list(self._channels.items()):
            if channel.stand_in.layer is not None and self._orders.show != "original":
                channel.stand_in.stand_in(self._view_of(source))
        self.schedule()

    def follow_looks(self, source: Any) -> None:
        channel = self._channels.get(source)
        if channel is not None and channel.stand_in.layer is not None:
            channel.stand_in.show(shows_removed=self._orders.show == "removed")

    def clear(self, *, at_once: bool = False) -> None:
        """Stop, and take the layers away."""
        for source in list(self._channels):
            self.drop(source, at_once=at_once)

    def drop(self, source: Any, *, at_once: bool = False) -> None:
        if (channel := self._channels.pop(source, None)) is not None:
            channel.stop()
            channel.stand_in.remove(at_once=at_once)

    def note_removed(self, layer: Any) -> None:
        self.drop(layer)
        self._release(layer)

    def _release(self, layer: Any) -> None:
        for source, channel in list(self._channels.items()):
            if channel.stand_in.layer is layer:
                previews.discard(channel.stand_in.let_go())
                layer.metadata.pop(MARK, None)
                self.drop(source)
                self.dismissed.emit()

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "name":
            self._release(event.source)
        self.follow_view()

    def _view_of(self, layer: Any) -> Region | None:
        """Return what is on screen of a layer, or of a result in its place."""
        results = results_of(self._viewer)
        is_on = results.is_switched_on(layer) or results.showing(layer)
        if not is_on or self._viewer.dims.ndisplay == 3 or layer not in self._viewer.layers:
            return None
        return visible_region(self._viewer, layer)

    def _wish(self, subject: Subject) -> Wish | None:
        layer, result = subject.layer, None
        if (region := self._view_of(layer)) is None:
            return None
        if not self._orders.is_on:
            result = next(reversed(results_of(self._viewer).showing(layer)), None)
            if result is None or (result.region is not None and region.level):
                return None
        middle = region.middle(subject.source.axes, LONGEST_SIDE)
        return Wish(subject, region, checksum(layer, middle), not covers(layer), result)

    def _refresh(self) -> None:
        orders = self._orders = self._ask()
        subjects = orders.subjects if orders.is_on or orders.show == "removed" else []
        in_3d = self._viewer.dims.ndisplay == 3
        if in_3d or len(subjects) != len(self._channels):
            self.clear(at_once=in_3d)
        for source in set(self._channels) - {each.layer for each in subjects}:
            self.drop(source)
        for subject in () if in_3d else subjects:
            self._refresh_channel(subject, is_channel=len(subjects) > 1)
        if subjects and in_3d:
            self.said.emit("The preview needs the 2-D view.")
        else:
            self._say_state()

    def _refresh_channel(self, subject: Subject, *, is_channel: bool) -> None:
        if subject.layer not in self._channels:
            stand_in = StandIn(
                self._viewer, subject.layer, is_channel=is_channel, on_event=self._on_layer_event
            )
            self._channels[subject.layer] = _Channel(stand_in)
        channel, wish = self._channels[subject.layer], self._wish(subject)
        if wish != channel.wish:
            channel.stop()
            channel.wish, self._failure = wish, ""
            if wish is not None:
                self._start(channel, wish)
        self._present(channel)

    def _start(self, channel: _Channel, wish: Wish) -> None:
        levels = [] if wish.result is None else levels_of(wish.result.layer)
        task = channel.task = Task(lambda report: make_crop(wish, levels, report), self)
        task.said.connect(self.said)
        task.warned.connect(self.warned)
        task.failed.connect(lambda message: self._fail(channel, message))
        task.returned.connect(lambda crop: soon(lambda: self._receive(channel, task, crop)))
        task.start()

    def _fail(self, channel: _Channel, message: str) -> None:
        channel.task, self._failure = None, message  # the wish stays, or it would only fail again
        channel.stand_in.remove(at_once=False)
        self._say_state()
        self.failed.emit(message)

    def _receive(self, channel: _Channel, task: Task, crop: Crop) -> None:
        if channel.task is task and self._timer.isActive():
            self._timer.stop()
            self._refresh()
        if channel.task is task:
            channel.task, channel.stand_in.crop = None, crop
            self._present(channel)
            self._say_state()

    def _present(self, channel: _Channel) -> None:
        stand_in, wish, show = channel.stand_in, channel.wish, self._orders.show
        if stand_in.crop is not None and wish is not None:
            stand_in.show(shows_removed=show == "removed")
        stand_in.stand_in(None if wish is None or show == "original" else wish.region)

    def _say_state(self) -> None:
        wishes = [each.wish for each in self._channels.values() if each.wish is not None]
        if any(each.task is not None for each in self._channels.values()):
            self.said.emit("Updating the preview…")
        elif any(e.region != e.region.middle(e.subject.source.axes, LONGEST_SIDE) for e in wishes):
            self.said.emit(self._failure or "Only the middle is previewed. Zoom in to see all.")
        else:
            self.said.emit(self._failure)
