"""What the widget's buttons do: run, report, save, copy the call, and handle noise models."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from napari.utils.notifications import show_error, show_info, show_warning
from psygnal import Signal
from qtpy.QtWidgets import QApplication

from ..._noise import joined
from ..layers import is_lazy
from ..reader import layers_from
from ..running import (
    FolderChoices,
    FolderRun,
    Reporting,
    Run,
    Saving,
    Task,
    python_call,
    python_calls,
)
from ..state import State
from .controls import Controls
from .denoise_controls import DenoiseControls
from .file_dialogs import (
    ask_for_camera_file,
    ask_for_image_file,
    ask_for_model_file,
    ask_for_new_file,
    ask_for_result_file,
    save_model,
)
from .noise_report import NoiseReport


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
    #: A `Finding`.
    warned = Signal(object)
    #: A layer, just before its result is added.
    replacing = Signal(object)

    def __init__(self, state: State, controls: Controls, report: NoiseReport, parent: Any) -> None:
        self._state, self._controls, self._report, self._parent = state, controls, report, parent
        buttons: dict[Any, Callable[[], None]] = {
            controls.open: self._open,
            controls.run: self._run,
            controls.folder.start: self._run_folder,
            controls.cancel: lambda: state["job"] and state["job"].cancel(),
            controls.save: self._save,
            controls.copy: self._copy,
            controls.save_model: self._save_model,
            controls.load_model: self._load_model,
            controls.load_camera: self._load_camera,
            controls.forget_camera: partial(state.use_model, None),
            controls.forget_model: partial(state.use_model, None),
        }
        if isinstance(controls, DenoiseControls):
            buttons[controls.assess] = self._assess
        for button, command in buttons.items():
            button.native.clicked.connect(partial(_announcing_errors, command))

    def _begin(self, doing: str, start: Callable[[], FolderRun | Run | Saving | Reporting]) -> None:
        def show_progress(percent: float) -> None:
            if self._state["job"] is job:
                with suppress(RuntimeError):  # a job outlives its widget
                    self._controls.status.value = f"{doing}… {percent:.0f} %"

        self._controls.show_running(running=True)  # first: the progress bar lets more clicks in
        try:
            job = self._state["job"] = start()
        except ValueError:
            self._on_end()
            raise
        self._controls.status.value = f"{doing}…"
        job.task.progressed.connect(show_progress)

    def _on_end(self) -> None:
        self._state["job"] = None
        with suppress(RuntimeError):
            self._controls.show_running(running=False)
            self._controls.status.value = ""

    def _on_result(self, layer: Any) -> None:
        self.replacing.emit(layer)
        self._state.pause_preview()

    def _run(self) -> None:
        if (state := self._state)["job"] is None:
            run = partial(Run, state.viewer, state.regions(), with_removed=state["removed"])
            listeners = {"on_doubt": self.warned.emit, "on_result": self._on_result}
            self._begin(state.verb.doing, partial(run, **listeners, on_end=self._on_end))

    def _open(self) -> None:
        if (path := ask_for_image_file(self._parent)) is not None:
            for data, keywords, _ in layers_from(path, viewer := self._state.viewer):
                viewer.add_image(data, **keywords)
            viewer.reset_view()

    def _run_folder(self) -> None:
        state, folder = self._state, self._controls.folder
        if state["job"] is None:
            source, target = folder.folders()
            settings, channels = state.settings_for_files(), state.unnamed_channels()
            choices = FolderChoices(source, target, settings, state["model_file"], channels)
            folder.log.clear()
            self._begin(state.verb.doing, partial(FolderRun, choices, folder.tell, self._on_end))

    def _assess(self) -> None:
        if (state := self._state)["job"] is None:
            targets, name = state.targets(), f"{state['layer'].name} report.html"
            if path := ask_for_new_file(self._parent, "Save report", name, "Web pages (*.html)"):
                self._begin("Assessing", partial(Reporting, targets, path, self._on_end))

    def _save(self) -> None:
        if (state := self._state)["job"] is None and (results := state.savable()):
            name, kind = ask_for_result_file(self._parent, results[0])
            if name:
                saving = partial(Saving, state.viewer, results, name, kind, self._on_end)
                self._begin("Saving", saving)

    def _copy(self) -> None:
        chosen = self._state["layer"]
        regions = sorted(self._state.regions(), key=lambda each: each.target.layer is chosen)
        names = [each.target.layer.name for each in regions]

        def code(_report: Any = None) -> str:
            calls = (
                python_call(name, pixels, settings, pixels.request(settings), region)
                for name, ((_, pixels, settings), region) in zip(names, regions, strict=True)
            )
            return python_calls(dict(zip(names, calls, strict=True)), self._state.verb.done)

        if is_lazy(chosen) and regions[-1].target.pixels.guess is None:  # the guess reads pixels
            task = Task(code)
            task.returned.connect(_to_clipboard)
            task.failed.connect(show_error)
            task.start()
        else:
            _to_clipboard(code())

    def _save_model(self) -> None:
        models = self._report.models
        if not models or not (path := save_model(self._parent, joined(models))):
            return
        cautions = [each.caution for each in models]
        traits = {(each.binning, each.uneven, each.pattern) for each in models}
        if len(traits) > 1 or max(cautions) > 1.05 * min(cautions):
            show_warning(
                f"Saved {path.name}. It is fine for comparing images, but it will denoise a little "
                "differently from the preview, as some of its values are shared by all channels."
            )
        else:
            show_info(f"Saved {path.name}.")

    def _load_model(self) -> None:
        if (path := ask_for_model_file(self._parent)) is not None:
            self._state.use_model(path)
            self._state["sigma"] = ""

    def _load_camera(self) -> None:
        if (path := ask_for_camera_file(self._parent)) is not None:
            self._state.use_camera(path)
            self._state["sigma"] = ""
