"""Let results stand in for their sources in the composite, for as long as the viewer lives."""

import weakref
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from napari.utils.events import EventEmitter

from ..._noise import NoiseModel
from ..._request import Settings
from .appearance import GEOMETRY, MIXING, appearance_of, assign, overlay_state
from .axis_meaning import AxisMeaning
from .lazy_data import is_lazy, keep_in_background
from .regions import Region, current_plane


@dataclass(frozen=True, eq=False)
class Result:
    layer: Any
    #: The layer that it stands in for, unless that got other data meanwhile.
    source: Any
    #: The planes that it has of its source, or None for all.
    region: Region | None
    #: Whether its source would show through it.
    hides_source: bool
    #: Its source's name, channel and axes, for saving.
    name: str
    channel_name: str | None
    meaning: AxisMeaning
    channel_axis: int | None
    noise: NoiseModel
    #: Those of its own channel.
    settings: Settings
    #: How much higher its peaks are than its source's.
    gain: float


class Results:
    """Closes the eye of whatever would show through a result, and opens it again afterwards."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.proxy(viewer)
        self.all: list[Result] = []
        self.are_shown = True
        self.changed = EventEmitter(self, type_name="changed")
        self._hidden: set[Any] = set()
        self._is_settling = False
        viewer.layers.events.removed.connect(self._on_removed)
        dims = viewer.dims.events
        for event in (dims.point, dims.order, dims.ndisplay, viewer.canvas.grid.events.enabled):
            event.connect(self._settle)

    def of_source(self, layer: Any) -> list[Result]:
        """Return a layer's results, the oldest first."""
        return [each for each in self.all if each.source is layer]

    def is_switched_on(self, layer: Any) -> bool:
        """Tell whether the user has left a layer's eye open."""
        return bool(layer.visible) or layer in self._hidden

    def showing(self, layer: Any) -> list[Result]:
        """Return those of a layer's results that have the plane on screen, and are switched on."""
        own = self.of_source(layer)
        return [each for each in own if self.is_switched_on(each.layer) and self._has_plane(each)]

    def add(self, result: Result) -> None:
        family = [result.source, *(each.layer for each in self.of_source(result.source))]
        layers = self._viewer.layers
        top = max((layers.index(each) for each in family if each in layers), default=len(layers))
        self.all.append(result)
        self._slice_in_background()
        layers.insert(min(top + 1, len(layers)), result.layer)
        for layer in {result.layer, result.source} - {None}:
            layer.events.visible.connect(self._on_eye)
            layer.events.blending.connect(self._settle)
        for name in (*GEOMETRY, "data") if result.source is not None else ():
            getattr(result.source.events, name).connect(self._on_source)
        self.show(are_shown=True)

    def show(self, *, are_shown: bool) -> None:
        self.are_shown = are_shown
        self._settle()
        self.changed()

    def _has_plane(self, result: Result) -> bool:
        source, viewer = result.source, self._viewer
        if result.region is None:
            return bool(result.layer.data.shape == source.data.shape)
        if viewer.dims.ndisplay == 3 or source.ndim != len(result.region.bounds):
            return False
        plane = current_plane(viewer, source)
        return plane is not None and result.region.holds(plane)

    def _to_hide(self) -> set[Any]:
        linked = [each for each in self.all if each.source is not None]
        if not self.are_shown:
            return {each.layer for each in linked}
        below: set[Any] = set()
        for source in () if self._viewer.canvas.grid.enabled else {e.source for e in linked}:
            top = next(reversed(self.showing(source)), None)
            if top and (top.hides_source or appearance_of(top.layer)["blending"] in MIXING):
                below |= {source, *(each.layer for each in self.of_source(source))} - {top.layer}
        return below

    def _settle(self, _event: Any = None) -> None:
        if self._is_settling or not (self.all or self._hidden):
            return
        self._is_settling = True
        try:
            hidden = {each for each in self._to_hide() if self.is_switched_on(each)}
            changed, self._hidden = hidden ^ self._hidden, hidden
            for layer in changed:
                assign(layer, {"visible": layer not in hidden})
        finally:
            self._is_settling = False

    def _on_eye(self, event: Any) -> None:
        layer = event.source
        if self._is_settling:
            return
        if layer in self._hidden and layer.visible:  # so the user wants this one, and no other
            self._hidden.discard(layer)
            source = next((e.source for e in self.all if e.layer is layer and e.source), layer)
            others = {e.layer for each in (source, layer) for e in self.of_source(each)} - {layer}
            self._hidden -= others
            self._is_settling = True
            for other in others:
                assign(other, {"visible": False})
            self._is_settling, self.are_shown = False, True
        self.show(are_shown=self.are_shown)

    def _on_source(self, event: Any) -> None:
        """Follow a source's calibration. With other data, its results no longer stand for it."""
        source, own = event.source, self.of_source(event.source)
        if event.type == "data":
            self.all = [replace(e, source=None) if e in own else e for e in self.all]
            self._hidden -= {each.layer for each in own}
            for each in own:
                assign(each.layer, {"visible": False})
            self.show(are_shown=self.are_shown)
            return
        for each in (each for each in own if each.layer.ndim == source.ndim):
            state = overlay_state(source, (0, 1), each.region)
            assign(each.layer, {name: state[name] for name in GEOMETRY})

    def _on_removed(self, event: Any) -> None:
        gone = event.value
        self._hidden.discard(gone)
        if any(gone is each.layer or gone is each.source for each in self.all):
            kept = (each for each in self.all if each.layer is not gone)
            self.all = [replace(e, source=None) if e.source is gone else e for e in kept]
            with suppress(RuntimeError):  # a viewer that is closing reads no more planes
                self.show(are_shown=self.are_shown)
            self._slice_in_background()

    def _slice_in_background(self) -> None:
        is_needed = any(is_lazy(each.layer) for each in self.all)
        keep_in_background(self, self._viewer, is_needed=is_needed)


_by_viewer: weakref.WeakKeyDictionary[Any, Results] = weakref.WeakKeyDictionary()


def results_of(viewer: Any) -> Results:
    if viewer not in _by_viewer:
        _by_viewer[viewer] = Results(viewer)
    return _by_viewer[viewer]
