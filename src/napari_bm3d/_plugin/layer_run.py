"""One run on the channels of an image: in the background, with progress, ending in new layers."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from napari.layers import Image
from napari.utils.notifications import show_error, show_info, show_warning

from .._request import Call, Report
from .background_task import Task
from .channel_layers import RECORD
from .console_code import python_call
from .lazy_slicing import is_lazy, keep_in_background
from .looks import assign, covers, looks, overlay_state, removed_looks
from .pacing import soon
from .progress_bar import ProgressBar
from .regions import Region, levels_of
from .results import Result, results_of
from .subjects import Subject, remember_channel_axis


class Work(NamedTuple):
    subject: Subject
    #: The planes to denoise, or None for all.
    region: Region | None = None


class _Made(NamedTuple):
    """Arrays, or lists of levels."""

    denoised: Any
    removed: Any
    call: Call
    notes: list[str]


def _make(work: Work, report: Report, *, with_removed: bool) -> _Made:
    (_, source, settings), region = work
    if region is None:
        outcomes = source.denoise_all(settings, report)
    else:
        outcomes = [source.denoise_region(region, settings, report, is_preview=False)]
    denoised = [each.denoised for each in outcomes]
    removed = [each.removed() if with_removed else None for each in outcomes]
    notes = [] if settings.given_noise else source.estimate(settings).notes
    if source.multiscale and region is None:
        return _Made(denoised, removed if with_removed else None, outcomes[0].call, notes)
    return _Made(denoised[0], removed[0], outcomes[0].call, notes)


class Run:
    """Starts at once. It is cancelled when one of its layers is removed, as on closing."""

    def __init__(
        self,
        viewer: Any,
        works: list[Work],
        *,
        with_removed: bool = False,
        on_doubt: Callable[[str], object] = show_warning,
        on_result: Callable[[Any], object] = lambda _: None,
        on_end: Callable[[], object] = lambda: None,
    ) -> None:
        """`on_result` gets each source layer, just before its result is added."""
        self._viewer, self._works = viewer, works
        self._on_doubt, self._on_result, self._on_end = on_doubt, on_result, on_end
        self._is_active = True
        layers = [each.subject.layer for each in works]
        # In case a layer gets other data meanwhile.
        self._levels = list(map(levels_of, layers))
        self._states = [overlay_state(s.layer, s.source.axes, region) for s, region in works]

        def work(report: Report) -> list[_Made]:
            def share(before: int, done: int, total: int) -> None:
                report(before * total + done, len(works) * total)

            return [
                _make(each, partial(share, i), with_removed=with_removed)
                for i, each in enumerate(works)
            ]

        name = layers[0].name if len(layers) == 1 else f"{len(layers)} channels"
        self.task = Task(work)
        self._bar = ProgressBar(f"Denoising {name}", self.task, self.cancel)
        self.task.said.connect(show_info)
        self.task.warned.connect(show_warning)
        self.task.failed.connect(lambda message: show_error(f"Could not denoise {name}. {message}"))
        self.task.returned.connect(self._receive)
        self.task.ended.connect(lambda: soon(lambda: soon(self._end)))  # after the previews go
        viewer.layers.events.removing.connect(self._on_removing)
        self.task.start()

    def cancel(self) -> None:
        self.task.cancel()
        self._end()

    def _on_removing(self, event: Any) -> None:
        if any(self._viewer.layers[event.index] is each.subject.layer for each in self._works):
            self.cancel()

    def _receive(self, made: list[_Made]) -> None:
        for i, each in enumerate([] if self._bar.is_cancelled else made):
            soon(partial(self._add_layers, i, each))

    def _add_layers(self, i: int, made: _Made) -> None:
        if not self._is_active:
            return
        (layer, source, settings), region = self._works[i]
        is_same = list(map(id, levels_of(layer))) == list(map(id, self._levels[i]))
        state = overlay_state(layer, source.axes, region) if is_same else self._states[i]
        python = python_call(layer.name, source, settings, made.call.request, region)
        state |= {"multiscale": isinstance(made.denoised, list)}
        state |= {"metadata": {RECORD: made.call.record(python)}}
        results = results_of(self._viewer)
        is_on = results.is_switched_on(layer) or bool(results.showing(layer))
        self._on_result(layer)
        keep_in_background(self, self._viewer, is_needed=is_lazy(layer) or source.multiscale)
        new = Image(made.denoised, name=f"{layer.name} denoised", visible=is_on, **state)
        if is_same:
            new.contrast_limits_range = layer.contrast_limits_range
            assign(new, looks(layer))
        slider = source.channel_slider
        remember_channel_axis(new, slider)
        origin = layer if is_same else None
        results.add(
            Result(new, origin, region, not covers(new), layer.name, source.meaning, slider)
        )
        if made.removed is not None:
            self._add_removed(new, made, state | {"name": f"{layer.name} removed"})
        for note in made.notes:
            self._on_doubt(note)

    def _add_removed(self, result: Any, made: _Made, state: dict[str, Any]) -> None:
        """It lies under the result, and is switched off if it would show through that."""
        state |= removed_looks(max(made.call.noise.sigma))
        state |= {"colormap": "gray", "blending": "translucent", "opacity": 1}
        layers = self._viewer.layers
        is_covered = result.visible and covers(result)
        layers.insert(layers.index(result), Image(made.removed, visible=is_covered, **state))
        layers.selection = [result]

    def _end(self) -> None:
        if self._is_active:
            self._is_active = False
            self._viewer.layers.events.removing.disconnect(self._on_removing)
            keep_in_background(self, self._viewer, is_needed=False)
            self._bar.close()
            self._on_end()
