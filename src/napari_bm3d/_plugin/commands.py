"""What the widget's buttons do: denoise, save, copy the call, and save and load the noise model."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.utils.notifications import show_error, show_info, show_warning
from qtpy.QtWidgets import QApplication

from .. import NoiseModel
from .._request import joined
from . import file_dialogs
from .background_task import Task
from .channel_layers import channels_of
from .console_code import python_call, python_calls
from .layer_run import Run, Work
from .lazy_slicing import is_lazy
from .regions import current_plane
from .results import Result, results_of
from .saving import Saving

if TYPE_CHECKING:
    from .widget import DenoiseWidget


def _announcing_errors(command: Callable[[], None], *_checked: bool) -> None:
    try:
        command()
    except (ValueError, OSError) as error:
        show_error(str(error))


def _to_clipboard(code: str) -> None:
    clipboard = QApplication.clipboard()
    assert clipboard is not None
    clipboard.setText(code)
    show_info("Copied. Paste it into napari's console.")


class Commands:
    def __init__(self, viewer: Any, widget: "DenoiseWidget") -> None:
        self._viewer, self._widget, controls = viewer, widget, widget.controls
        self._controls = controls
        #: The long work that is under way.
        self.job: Run | Saving | None = None
        self.model_file: Path | None = None
        self.model: NoiseModel | None = None
        buttons: dict[Any, Callable[[], None]] = {
            controls.denoise: self._denoise,
            controls.cancel: self._cancel,
            controls.save: self._save,
            controls.copy: self._copy,
            controls.save_model: self._save_model,
            controls.load_model: self._load_model,
            controls.forget_model: partial(self._use_model, None),
        }
        for button, command in buttons.items():
            button.native.clicked.connect(partial(_announcing_errors, command))

    def _works(self) -> list[Work]:
        subjects = self._widget.subjects()
        if self._controls.scope.value == "layer" or subjects[0].layer.ndim == 2:
            return list(map(Work, subjects))
        works = [Work(each, current_plane(self._viewer, each.layer)) for each in subjects]
        if any(each.region is None for each in works):
            raise ValueError("The sliders are outside this layer. Move them to one of its planes.")
        return works

    def _begin(self, doing: str, start: Callable[[], Run | Saving]) -> None:
        def show_progress(percent: float) -> None:
            if self.job is job:
                with suppress(RuntimeError):  # a job outlives its widget
                    self._controls.status.value = f"{doing}… {percent:.0f} %"

        self._controls.show_running(running=True)  # first: the progress bar lets more clicks in
        self._controls.save.enabled = False
        try:
            job = self.job = start()
        except ValueError:
            self._on_end()
            raise
        self._controls.status.value = f"{doing}…"
        job.task.progressed.connect(show_progress)

    def _on_end(self) -> None:
        self.job = None
        with suppress(RuntimeError):
            self._controls.show_running(running=False)
            self._controls.save.enabled, self._controls.status.value = True, ""
            self._widget.previewer.schedule()

    def _on_result(self, source: Any) -> None:
        with suppress(RuntimeError):
            self._widget.previewer.drop(source)
            self._widget.pause_preview()

    def _denoise(self) -> None:
        if self.job is None:
            run = partial(
                Run, self._viewer, self._works(), with_removed=self._controls.removed.value
            )
            listeners = {"on_doubt": self._widget.warn_once, "on_result": self._on_result}
            self._begin("Denoising", partial(run, **listeners, on_end=self._on_end))

    def _cancel(self) -> None:
        if self.job is not None:
            self.job.cancel()

    def savable(self) -> list[Result]:
        """Return the chosen layer's latest result, or itself if it is one, with its channels."""
        results, chosen = results_of(self._viewer), self._controls.layer.value
        if chosen not in self._viewer.layers:
            return []
        found = {}
        for layer in channels_of(self._viewer, chosen):
            for result in [
                *(e for e in results.all if e.layer is layer),
                *results.of_source(layer),
            ]:
                found[layer] = result
        return [e for e in found.values() if chosen in found and e.region == found[chosen].region]

    def _save(self) -> None:
        if self.job is None and (results := self.savable()):
            name, kind = file_dialogs.ask_for_result_file(self._widget.native, results[0])
            if name:
                self._begin(
                    "Saving", partial(Saving, self._viewer, results, name, kind, self._on_end)
                )

    def _copy(self) -> None:
        chosen = self._controls.layer.value
        works = sorted(self._works(), key=lambda work: work.subject.layer is chosen)
        names = [each.subject.layer.name for each in works]

        def code(_report: Any = None) -> str:
            calls = (
                python_call(name, source, settings, source.request(settings), region)
                for name, ((_, source, settings), region) in zip(names, works, strict=True)
            )
            return python_calls(dict(zip(names, calls, strict=True)))

        if is_lazy(chosen) and works[-1].subject.source.guess is None:  # the guess reads pixels
            task = Task(code)
            task.returned.connect(_to_clipboard)
            task.failed.connect(show_error)
            task.start()
        else:
            _to_clipboard(code())

    def _save_model(self) -> None:
        models = self._widget.report.models
        if not models or not (path := file_dialogs.save_model(self._widget.native, joined(models))):
            return
        cautions = [each.caution for each in models]
        traits = {(each.binning, each.uneven, each.pattern) for each in models}
        if len(traits) > 1 or max(cautions) > 1.05 * min(cautions):
            show_warning(
                f"Saved {path.name}, but the channels differ in traits that a model holds only "
                "once, so its results will differ a little. Save each channel alone to avoid that."
            )
        else:
            show_info(f"Saved {path.name}.")

    def _load_model(self) -> None:
        if (path := file_dialogs.ask_for_model_file(self._widget.native)) is not None:
            self._use_model(path)
            self._controls.noise.value = ""

    def _use_model(self, path: Path | None) -> None:
        self.model, self.model_file = None if path is None else NoiseModel.load(path), path
        self._controls.forget_model.visible = path is not None
        self._controls.load_model.visible = self._controls.assume.enabled = path is None
        self._widget.previewer.schedule()
