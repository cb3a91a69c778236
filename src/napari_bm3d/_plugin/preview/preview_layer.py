"""The napari layer that previews one source layer, and is shown in its place."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from ..layers import (
    DARKENING,
    GEOMETRY,
    Insight,
    Region,
    appearance_of,
    channel_name,
    is_opaque,
    left_of_divider,
    make_transparent,
    overlay_state,
    previews,
    remove_quickly,
    residual_appearance,
    restore_appearance,
    results_of,
    set_properties,
    with_headroom,
)
from ..running import call_soon
from ..state import SPLIT

#: Marks a preview in its layer's metadata.
PREVIEW_KEY = "napari_bm3d_preview"


class Crop(NamedTuple):
    """The previewed part of a layer."""

    region: Region
    #: The layer's two axes that are on screen.
    axes: tuple[int, int]
    raw: Any
    denoised: Any
    #: The residual, in units of the modelled noise's sigma.
    removed: Any
    #: How many times as high the peaks of `denoised` are as those of `raw`.
    peak_gain: float
    #: What was chosen automatically, in words.
    note: str = ""
    #: As in `LayerResult`.
    insight: Insight | None = None
    #: Whether `denoised` is a deconvolution's result blurred again, which only `removed` is for.
    is_reblurred: bool = False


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
        """`on_event` is called when the user renames the layer or toggles its visibility."""
        self._viewer, self._source = viewer, source
        # The list of layers has room for only the start and the end of a name.
        self._name = f"{channel_name(source) or source.name} preview" if is_channel else name
        #: Whether this channel makes way for another one's residual.
        self.is_muted = False
        self._on_event = on_event
        self.layer: Any = None
        self.crop: Crop | None = None
        self._transparent: set[Any] = set()
        self._is_enabled, self._is_updating = True, False

    def _source_and_results(self) -> list[Any]:
        results = results_of(self._viewer).of_source(self._source)
        return [self._source, *(result.layer for result in results)]

    def _state(self, crop: Crop, *, shows_removed: bool) -> dict[str, Any]:
        state = with_headroom(overlay_state(self._source, crop.axes, crop.region), crop.peak_gain)
        if shows_removed:
            state |= residual_appearance(1) | {"colormap": "gray"}
            if self.is_muted:
                state |= {"opacity": 0.0, "blending": "additive"}
        return state

    def _create(self, data: Any, state: dict[str, Any]) -> None:
        self.layer = Image(data, name=self._name, metadata={PREVIEW_KEY: True}, **state)
        self.layer.contrast_limits_range = state["contrast_limits"]
        previews.add(self.layer)
        layers, selected = self._viewer.layers, list(self._viewer.layers.selection)
        layers.insert(self._insertion_index(), self.layer)
        layers.selection = selected
        self.layer.events.name.connect(self._on_event)
        self.layer.events.visible.connect(self._on_visible)

    def _insertion_index(self) -> int:
        """Return the place above the source and its results, or below them in a darkening mode."""
        places = list(map(self._viewer.layers.index, self._source_and_results()))
        return int(
            min(places) if appearance_of(self._source)["blending"] in DARKENING else max(places) + 1
        )

    def _on_visible(self, event: Any) -> None:
        if not self._is_updating:
            self._is_enabled = bool(self.layer.visible)
            self._on_event(event)

    def show(self, view: str, divider: float) -> None:
        """Bring the layer in step with the crop and with its source's appearance."""
        assert self.crop is not None
        shows_removed = view == "removed"
        data = self.crop.removed if shows_removed else self.crop.denoised
        if view == SPLIT and not self._viewer.canvas.grid.enabled:
            is_left = left_of_divider(self._viewer, self._source, self.crop.region, divider)
            data = np.where(
                is_left[..., None] if self._source.rgb else is_left, self.crop.raw, data
            )
        state = self._state(self.crop, shows_removed=shows_removed)
        if self.layer is None:
            self._create(data, state)
            return
        if self.layer.data is not data:
            self.layer.data = data
        set_properties(
            self.layer, {name: state[name] for name in (*GEOMETRY, *appearance_of(self._source))}
        )
        layers = self._viewer.layers
        if self._insertion_index() - (here := layers.index(self.layer)) not in (0, 1):
            selected = list(layers.selection)
            layers.move(here, self._insertion_index())
            layers.selection = selected

    def replace_source(self, view: Region | None) -> None:
        """Show the crop in place of the source if it fills `view`, the region on screen.

        Otherwise, or if `view` is None, show the source.
        """
        if self.layer is None or self.crop is None:
            return
        region = self.crop.region
        is_unblended = self._viewer.canvas.grid.enabled or is_opaque(self.layer)
        # A crop that does not blend can stay up during a pan or zoom, with the raw source showing
        # around it. So only its plane must match the view.
        if view is not None and is_unblended:
            bounds = (
                region.bounds[i] if i in self.crop.axes else bound
                for i, bound in enumerate(view.bounds)
            )
            view = Region(region.level, tuple(bounds)) if view.level == region.level else region
        is_shown = self._is_enabled and view is not None and region.contains(view)
        if self.layer.visible != is_shown:
            self._is_updating = True
            self.layer.visible = is_shown
            self._is_updating = False
        self._set_transparent(
            set(self._source_and_results()) if is_shown and not is_unblended else set()
        )

    def _set_transparent(self, layers: set[Any]) -> None:
        restored, self._transparent = self._transparent - layers, layers
        for layer in restored:
            restore_appearance(layer)
        for layer in layers:
            make_transparent(layer)

    def detach(self) -> Any:
        """Restore the source's appearance, and give up and return the preview layer, if any."""
        layer, self.layer, self.crop = self.layer, None, None
        self._set_transparent(set())
        if layer is not None:
            layer.events.name.disconnect(self._on_event)
            layer.events.visible.disconnect(self._on_visible)
        return layer

    def remove(self, *, at_once: bool) -> None:
        viewer, layer = self._viewer, self.detach()
        if layer is not None and at_once:
            remove_quickly(viewer, layer)
        elif layer is not None:
            layer.visible = False
            call_soon(lambda: remove_quickly(viewer, layer))
