"""Helpers for listening to the viewer's events only while a widget is on screen."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject

EventHandler = Callable[[Any], object]


class Visibility(QObject):  # type: ignore[misc]
    """Reports when a widget is shown or hidden; minimising the window does not count."""

    def __init__(self, widget: QObject, report: Callable[[bool], None]) -> None:
        super().__init__(widget)
        self._report = report
        widget.installEventFilter(self)

    def eventFilter(self, _watched: Any, event: Any) -> bool:
        kinds = QEvent.Type.Show, QEvent.Type.Hide, QEvent.Type.Close
        if event.type() in kinds and not event.spontaneous():
            self._report(event.type() == QEvent.Type.Show)
        return False


class Connections:
    """A set of (event, handler) connections that can be swapped for another."""

    def __init__(self) -> None:
        self._connected: list[tuple[Any, EventHandler]] = []

    def replace(self, wanted: list[tuple[Any, EventHandler]]) -> None:
        for event, handler in self._connected:
            if (event, handler) not in wanted:
                event.disconnect(handler)
        for event, handler in wanted:
            if (event, handler) not in self._connected:
                event.connect(handler)
        self._connected = wanted


def view_events(viewer: Any) -> list[Any]:
    """List the events after which other pixels may be on screen."""
    dims, camera, canvas = viewer.dims.events, viewer.scene.camera.events, viewer.canvas
    return [
        *(dims.point, dims.order, dims.ndisplay, dims.margin_left, dims.margin_right),
        *(camera.center, camera.zoom, canvas.events.size, canvas.grid.events.enabled),
    ]
