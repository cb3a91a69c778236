"""One run on a layer: in the background, with napari's progress bar, ending in new layers."""

from collections.abc import Callable
from typing import Any

from napari.utils import cancelable_progress
from napari.utils.notifications import show_error, show_info, show_warning

from .._request import Report, Settings
from . import layers
from .background_task import Task
from .console_code import python_call
from .layer_source import Outcome, Source


class Run:
    """Starts at once. It is cancelled when its layer is removed, as when the viewer closes."""

    def __init__(
        self,
        viewer: Any,
        layer: Any,
        source: Source,
        settings: Settings,
        *,
        region: layers.Region | None = None,
        with_removed: bool = False,
        on_end: Callable[[Any], object] = lambda _: None,
    ) -> None:
        """`on_end` gets the new layer, or None."""
        self._viewer, self._layer, self._source = viewer, layer, source
        self._settings, self._region, self._on_end = settings, region, on_end
        self._active = True

        def work(report: Report) -> Outcome:
            if region is None:
                return source.denoise_all(settings, report, with_removed=with_removed)
            return source.denoise_region(region, settings, report, with_removed=with_removed)

        self.task = Task(work)
        self._bar = cancelable_progress(desc=f"Denoising {layer.name}", total=100)
        self.task.progressed.connect(self._advance)
        self.task.said.connect(show_info)
        self.task.warned.connect(show_warning)
        self.task.failed.connect(
            lambda message: show_error(f"Could not denoise {layer.name}. {message}")
        )
        self.task.returned.connect(self._add_layers)
        self.task.ended.connect(lambda: self._end(None))
        viewer.layers.events.removing.connect(self._on_removing)
        self.task.start()

    def cancel(self) -> None:
        self.task.cancel()
        self._end(None)

    def _advance(self, percent: float) -> None:
        if self._bar.is_canceled:
            self.cancel()
        else:
            self._bar.update(int(percent) - self._bar.n)

    def _on_removing(self, event: Any) -> None:
        if self._viewer.layers[event.index] is self._layer:
            self.cancel()

    def _add_layers(self, outcome: Outcome) -> None:
        if self._bar.is_canceled:
            return
        layer, source = self._layer, self._source
        call = outcome.call
        made = call.record(python_call(layer.name, source, call.request, self._region))
        state = layers.overlay_state(layer, source.axes, self._region)
        state["multiscale"] = isinstance(outcome.denoised, list)
        if outcome.removed is not None:
            shown = layers.removed_state(state, max(call.noise.sigma))
            self._viewer.add_image(
                outcome.removed,
                name=f"{layer.name} removed",
                metadata={"napari_bm3d": made},
                **shown,
            )
        result = self._viewer.add_image(
            outcome.denoised, name=f"{layer.name} denoised", metadata={"napari_bm3d": made}, **state
        )
        result.contrast_limits_range = layer.contrast_limits_range
        self._end(result)

    def _end(self, result: Any) -> None:
        if self._active:
            self._active = False
            self._viewer.layers.events.removing.disconnect(self._on_removing)
            self._bar.close()
            self._on_end(result)
