"""Track a viewer's result layers, and show each in place of the layer that it was made from."""

import weakref
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from napari.utils.events import EventEmitter

from ..._noise import NoiseModel
from ..._request import Settings
from .appearance import GEOMETRY, MIXING, appearance_of, overlay_state, set_properties
from .axis_meaning import AxisMeaning
from .lazy_data import is_lazy, set_async_slicing
from .regions import Region, current_plane


@dataclass(frozen=True, eq=False)
class Result:
    layer: Any
    #: The layer that the result was made from. None once that is removed or its data are replaced.
    source: Any
    #: The planes of the source that the result covers, or None for all.
    region: Region | None
    #: Whether the source must be hidden, as it would show through the result.
    hides_source: bool
    #: The source's name. This and the next three fields describe the source, for saving.
    name: str
    channel_name: str | None
    meaning: AxisMeaning
    channel_axis: int | None
    noise: NoiseModel
    #: The settings for this channel alone.
    settings: Settings
    #: How many times as high the result's peaks are as the source's.
    peak_gain: float
    #: What the run chose by itself, in words.
    note: str


class Results:
    """Hides layers that would blend with a result, and shows them again when they no longer do."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.proxy(viewer)
        self.all: list[Result] = []
        self.are_shown = True
        self.changed = EventEmitter(self, type_name="changed")
        # The layers that this class has hidden, as opposed to the user.
        self._hidden: set[Any] = set()
        self._is_updating = False
        viewer.layers.events.removed.connect(self._on_removed)
        dims = viewer.dims.events
        for event in (dims.point, dims.order, dims.ndisplay, viewer.canvas.grid.events.enabled):
            event.connect(self._update_visibility)

    def of_source(self, layer: Any) -> list[Result]:
        """Return a layer's results, the oldest first."""
        return [result for result in self.all if result.source is layer]

    def is_enabled(self, layer: Any) -> bool:
        """Tell whether a layer is visible, or hidden by this class and not by the user."""
        return bool(layer.visible) or layer in self._hidden

    def showing(self, layer: Any) -> list[Result]:
        """Return a layer's results that are enabled and cover the plane on screen."""
        enabled = (result for result in self.of_source(layer) if self.is_enabled(result.layer))
        return [result for result in enabled if self._has_plane(result)]

    def add(self, result: Result) -> None:
        """Insert a result's layer above its source and the source's older results."""
        family = [result.source, *(older.layer for older in self.of_source(result.source))]
        layers = self._viewer.layers
        top = max((layers.index(layer) for layer in family if layer in layers), default=len(layers))
        self.all.append(result)
        self._update_async_slicing()
        layers.insert(min(top + 1, len(layers)), result.layer)
        for layer in {result.layer, result.source} - {None}:
            layer.events.visible.connect(self._on_visible)
            layer.events.blending.connect(self._update_visibility)
        for name in (*GEOMETRY, "data") if result.source is not None else ():
            getattr(result.source.events, name).connect(self._on_source)
        self.show(are_shown=True)

    def show(self, *, are_shown: bool) -> None:
        """Show the results or, if not `are_shown`, their sources."""
        self.are_shown = are_shown
        self._update_visibility()
        self.changed()

    def _has_plane(self, result: Result) -> bool:
        """Tell whether a result covers the plane of its source that is on screen."""
        source, viewer = result.source, self._viewer
        if result.region is None:
            return bool(result.layer.data.shape == source.data.shape)
        if viewer.dims.ndisplay == 3 or source.ndim != len(result.region.bounds):
            return False
        plane = current_plane(viewer, source)
        return plane is not None and result.region.contains(plane)

    def _to_hide(self) -> set[Any]:
        """Return the layers that would blend with a result, or the results if they are off."""
        linked = [result for result in self.all if result.source is not None]
        if not self.are_shown:
            return {result.layer for result in linked}
        below: set[Any] = set()
        for source in () if self._viewer.canvas.grid.enabled else {r.source for r in linked}:
            top = next(reversed(self.showing(source)), None)
            if top and (top.hides_source or appearance_of(top.layer)["blending"] in MIXING):
                below |= {source, *(r.layer for r in self.of_source(source))} - {top.layer}
        return below

    def _update_visibility(self, _event: Any = None) -> None:
        if self._is_updating or not (self.all or self._hidden):
            return
        self._is_updating = True
        try:
            hidden = {layer for layer in self._to_hide() if self.is_enabled(layer)}
            changed, self._hidden = hidden ^ self._hidden, hidden
            for layer in changed:
                set_properties(layer, {"visible": layer not in hidden})
        finally:
            self._is_updating = False

    def _on_visible(self, event: Any) -> None:
        layer = event.source
        if self._is_updating:
            return
        if layer in self._hidden and layer.visible:  # the user wants to see this one instead
            self._hidden.discard(layer)
            source = next((r.source for r in self.all if r.layer is layer and r.source), layer)
            others = {r.layer for key in (source, layer) for r in self.of_source(key)} - {layer}
            self._hidden -= others
            self._is_updating = True
            for other in others:
                set_properties(other, {"visible": False})
            self._is_updating, self.are_shown = False, True
        self.show(are_shown=self.are_shown)

    def _on_source(self, event: Any) -> None:
        """Copy a source's geometry to its results. If its data change, unlink and hide them."""
        source, results = event.source, self.of_source(event.source)
        if event.type == "data":
            self.all = [replace(r, source=None) if r in results else r for r in self.all]
            self._hidden -= {result.layer for result in results}
            for result in results:
                set_properties(result.layer, {"visible": False})
            self.show(are_shown=self.are_shown)
            return
        for result in (result for result in results if result.layer.ndim == source.ndim):
            # The axes are arbitrary: they matter only at a coarse pyramid level.
            state = overlay_state(source, (0, 1), result.region)
            set_properties(result.layer, {name: state[name] for name in GEOMETRY})

    def _on_removed(self, event: Any) -> None:
        gone = event.value
        self._hidden.discard(gone)
        if any(gone is result.layer or gone is result.source for result in self.all):
            kept = (result for result in self.all if result.layer is not gone)
            self.all = [replace(r, source=None) if r.source is gone else r for r in kept]
            with suppress(RuntimeError):  # a viewer that is closing reads no more planes
                self.show(are_shown=self.are_shown)
            self._update_async_slicing()

    def _update_async_slicing(self) -> None:
        is_needed = any(is_lazy(result.layer) for result in self.all)
        set_async_slicing(self, self._viewer, is_needed=is_needed)


_by_viewer: weakref.WeakKeyDictionary[Any, Results] = weakref.WeakKeyDictionary()


def results_of(viewer: Any) -> Results:
    if viewer not in _by_viewer:
        _by_viewer[viewer] = Results(viewer)
    return _by_viewer[viewer]
