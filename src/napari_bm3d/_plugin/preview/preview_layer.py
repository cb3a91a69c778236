"""The preview layer of one source: its place in the composite, and the veil over its source."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from ..layers import (
    DARKENING,
    GEOMETRY,
    Region,
    appearance_of,
    assign,
    covers,
    left_of,
    overlay_state,
    previews,
    remove_quickly,
    residual_appearance,
    results_of,
    unveil,
    veil,
    widened,
)
from ..running import soon
from ..state import SPLIT

MARK = "napari_bm3d_preview"


class Crop(NamedTuple):
    region: Region
    axes: tuple[int, int]
    raw: Any
    denoised: Any
    #: In modelled sigmas.
    removed: Any
    #: How much higher its peaks are than the source's.
    gain: float
    #: On the use of neighbouring planes.
    note: str = ""


class PreviewLayer:
    def __init__(
        self,
        viewer: Any,
        source: Any,
        name: str,
        *,
        is_channel: bool,
        on_event: Callable[[Any], None],
    ) -> None:
        """`on_event` hears of the user's renaming the layer, or clicking its eye."""
        self._viewer, self._source, self._is_channel = viewer, source, is_channel
        self._name = f"{name} of {source.name}" if is_channel else name
        self._on_event = on_event
        self.layer: Any = None
        self.crop: Crop | None = None
        self._veiled: set[Any] = set()
        self._is_eye_open, self._is_ours = True, False

    def _family(self) -> list[Any]:
        results = results_of(self._viewer).of_source(self._source)
        return [self._source, *(each.layer for each in results)]

    def _state(self, crop: Crop, *, shows_removed: bool) -> dict[str, Any]:
        state = widened(overlay_state(self._source, crop.axes, crop.region), crop.gain)
        if shows_removed:
            state |= residual_appearance(1, is_added=self._is_channel)
            if not self._is_channel and state["blending"] != "additive":
                state["colormap"] = "gray"
        return state

    def _create(self, data: Any, state: dict[str, Any]) -> None:
        self.layer = Image(data, name=self._name, metadata={MARK: True}, **state)
        self.layer.contrast_limits_range = state["contrast_limits"]
        previews.add(self.layer)
        layers, selected = self._viewer.layers, list(self._viewer.layers.selection)
        layers.insert(self._place(), self.layer)
        layers.selection = selected
        self.layer.events.name.connect(self._on_event)
        self.layer.events.visible.connect(self._on_eye)

    def _place(self) -> int:
        places = list(map(self._viewer.layers.index, self._family()))
        return int(
            min(places) if appearance_of(self._source)["blending"] in DARKENING else max(places) + 1
        )

    def _on_eye(self, event: Any) -> None:
        if not self._is_ours:
            self._is_eye_open = bool(self.layer.visible)
            self._on_event(event)

    def show(self, view: str, divider: float) -> None:
        """Bring the layer in step with the crop and with its source's appearance."""
        assert self.crop is not None
        shows_removed = view == "removed"
        data = self.crop.removed if shows_removed else self.crop.denoised
        if view == SPLIT and not self._viewer.canvas.grid.enabled:
            is_left = left_of(self._viewer, self._source, self.crop.region, divider)
            data = np.where(
                is_left[..., None] if self._source.rgb else is_left, self.crop.raw, data
            )
        state = self._state(self.crop, shows_removed=shows_removed)
        if self.layer is None:
            self._create(data, state)
            return
        if self.layer.data is not data:
            self.layer.data = data
        assign(
            self.layer, {name: state[name] for name in (*GEOMETRY, *appearance_of(self._source))}
        )
        layers = self._viewer.layers
        if self._place() - (here := layers.index(self.layer)) not in (0, 1):
            selected = list(layers.selection)
            layers.move(here, self._place())
            layers.selection = selected

    def replace_source(self, view: Region | None) -> None:
        """Replace the source if the crop can. `view` is what it must fill, or None to step back."""
        if self.layer is None or self.crop is None:
            return
        region, is_alone = self.crop.region, self._viewer.canvas.grid.enabled or covers(self.layer)
        if view is not None and is_alone:  # raw margins do no harm for a moment
            bounds = (
                region.bounds[i] if i in self.crop.axes else b for i, b in enumerate(view.bounds)
            )
            view = Region(region.level, tuple(bounds)) if view.level == region.level else region
        is_shown = self._is_eye_open and view is not None and region.holds(view)
        if self.layer.visible != is_shown:
            self._is_ours = True
            self.layer.visible = is_shown
            self._is_ours = False
        self._veil(set(self._family()) if is_shown and not is_alone else set())

    def _veil(self, layers: set[Any]) -> None:
        gone, self._veiled = self._veiled - layers, layers
        for layer in gone:
            unveil(layer)
        for layer in layers:
            veil(layer)

    def let_go(self) -> Any:
        """Restore the source, and return the layer."""
        layer, self.layer, self.crop = self.layer, None, None
        self._veil(set())
        if layer is not None:
            layer.events.name.disconnect(self._on_event)
            layer.events.visible.disconnect(self._on_eye)
        return layer

    def remove(self, *, at_once: bool) -> None:
        viewer, layer = self._viewer, self.let_go()
        if layer is not None and at_once:
            remove_quickly(viewer, layer)
        elif layer is not None:
            layer.visible = False
            soon(lambda: remove_quickly(viewer, layer))
