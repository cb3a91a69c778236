"""What the widget's buttons do, and the file dialogs that they open."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari.utils.history import (
    get_open_history,
    get_save_history,
    update_open_history,
    update_save_history,
)
from napari.utils.notifications import show_error, show_info, show_warning
from psygnal import Signal
from qtpy.QtWidgets import QApplication, QFileDialog

from ..._noise import NoiseModel, joined_model
from ..._request import load_optics, save_optics
from ..blur_state import BlurState
from ..layers import Result, is_lazy
from ..reader import layers_from
from ..running import (
    FILTERS,
    FolderChoices,
    FolderRun,
    LayerRun,
    Reporting,
    Saving,
    Task,
    python_calls,
)
from ..state import State
from .controls import Controls
from .deconvolve_controls import DeconvolveControls
from .noise_report import NoiseReport

_MODELS, _MICROSCOPES = "Noise models (*.json)", "Microscopes (*.json)"


def _ask_to_save(parent: Any, title: str, name: str, filters: str) -> tuple[str, str]:
    suggested = Path(get_save_history()[0], re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", name))
    name, chosen_filter = QFileDialog.getSaveFileName(parent, title, str(suggested), filters)
    if name:
        update_save_history(name)
    return name, chosen_filter


def ask_for_result_file(parent: Any, result: Result) -> tuple[str, str]:
    """Return a name, which is empty if the user cancels, and the chosen filter."""
    stem = Path(result.meaning.path).name.split(".")[0] if result.meaning.path else result.name
    if origin := result.meaning.origin:  # its title tells a file's images apart
        stem = origin.title
    name = f"{stem} {result.settings.operation.verb.done}"
    return _ask_to_save(parent, "Save result", name, ";;".join(FILTERS))


def ask_for_new_file(parent: Any, title: str, name: str, filters: str) -> Path | None:
    """Return a path that may be overwritten, with the suffix of `name`; None if cancelled."""
    suffix, chosen = Path(name).suffix, _ask_to_save(parent, title, name, filters)[0]
    if not chosen:
        return None
    has_suffix = chosen.lower().endswith(suffix)  # only then has the dialog confirmed replacing
    path = Path(chosen if has_suffix else chosen + suffix)
    if path.exists() and not has_suffix:
        raise ValueError(f"{path.name} exists. Choose it in the dialog to replace it.")
    return path


def save_model(parent: Any, model: NoiseModel) -> Path | None:
    if path := ask_for_new_file(parent, "Save noise model", "noise.json", _MODELS):
        model.save(path, overwrite=True)
    return path


def _ask_to_open(parent: Any, title: str, filters: str) -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, get_save_history()[0], filters)
    return Path(name) if name else None


def ask_for_model_file(parent: Any) -> Path | None:
    return _ask_to_open(parent, "Load noise model", _MODELS)


def ask_for_camera_file(parent: Any) -> Path | None:
    return _ask_to_open(parent, "Load camera", "Camera files (*.tif *.tiff)")


def ask_for_image_file(parent: Any) -> Path | None:
    """Ask for a file. A zarr store is a folder, so choosing a file at its top stands for it."""
    name, _ = QFileDialog.getOpenFileName(parent, "Open file", get_open_history()[0])
    if not name:
        return None
    update_open_history(name)
    return next(
        (folder for folder in Path(name).parents[:1] if folder.suffix == ".zarr"), Path(name)
    )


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
    #: Emits a `Finding`.
    warned = Signal(object)
    #: Emits a layer, just before its result is added.
    replacing = Signal(object)

    def __init__(self, state: State, controls: Controls, report: NoiseReport, parent: Any) -> None:
        self._state, self._controls, self._report, self._parent = state, controls, report, parent
        buttons: dict[Any, Callable[[], None]] = {
            controls.open: self._open,
            controls.run: self._run,
            controls.folder.start: self._run_folder,
            controls.cancel: self._cancel,
            controls.save: self._save,
            controls.copy: self._copy,
            controls.save_model: self._save_model,
            controls.load_model: self._load_model,
            controls.load_camera: self._load_camera,
            controls.forget_camera: partial(state.use_model, None),
            controls.forget_model: partial(state.use_model, None),
            controls.assess: self._assess,
        }
        if isinstance(controls, DeconvolveControls) and isinstance(state, BlurState):
            buttons[controls.save_optics] = partial(self._save_optics, state)
            buttons[controls.load_optics] = partial(self._load_optics, controls)
        for button, command in buttons.items():
            button.native.clicked.connect(partial(_announcing_errors, command))

    def _begin(
        self, doing: str, start: Callable[[], FolderRun | LayerRun | Saving | Reporting]
    ) -> None:
        """Start a job, and show its progress in the status line after the word `doing`."""

        def show_progress(percent: float) -> None:
            if self._state.chosen.job is job:
                with suppress(RuntimeError):  # a job outlives its widget
                    self._controls.status.value = f"{doing}… {percent:.0f} %"

        # Hide the button first: making the progress bar processes events, such as a second click.
        self._controls.show_running(running=True)
        try:
            job = self._state.chosen.job = start()
        except ValueError:
            self._on_end()
            raise
        self._controls.status.value = f"{doing}…"
        job.task.progressed.connect(show_progress)

    def _cancel(self) -> None:
        if (job := self._state.chosen.job) is not None:
            job.cancel()

    def _on_end(self) -> None:
        self._state.chosen.job = None
        with suppress(RuntimeError):  # a job outlives its widget
            self._controls.show_running(running=False)
            self._controls.status.value = ""

    def _on_result(self, layer: Any) -> None:
        self.replacing.emit(layer)
        self._state.pause_preview()

    def _run(self) -> None:
        if (state := self._state).chosen.job is None:
            run = partial(
                LayerRun, state.viewer, state.regions(), with_removed=state.chosen.removed
            )
            listeners = {"on_finding": self.warned.emit, "on_result": self._on_result}
            self._begin(state.verb.doing, partial(run, **listeners, on_end=self._on_end))

    def _open(self) -> None:
        if (path := ask_for_image_file(self._parent)) is not None:
            for data, keywords, _ in layers_from(path, viewer := self._state.viewer):
                viewer.add_image(data, **keywords)
            viewer.reset_view()

    def _run_folder(self) -> None:
        state, folder = self._state, self._controls.folder
        if state.chosen.job is None:
            source, target = folder.folders()
            settings, channels = state.settings_for_files(), state.unnamed_channels()
            choices = FolderChoices(source, target, settings, state.model_file, channels)
            folder.log.clear()
            self._begin(state.verb.doing, partial(FolderRun, choices, folder.tell, self._on_end))

    def _assess(self) -> None:
        if (state := self._state).chosen.job is None:
            targets, name = state.targets(), f"{state.chosen.layer.name} report.html"
            if path := ask_for_new_file(self._parent, "Save report", name, "Web pages (*.html)"):
                self._begin("Assessing", partial(Reporting, targets, path, self._on_end))

    def _save(self) -> None:
        if (state := self._state).chosen.job is None and (results := state.savable()):
            name, kind = ask_for_result_file(self._parent, results[0])
            if name:
                saving = partial(Saving, state.viewer, results, name, kind, self._on_end)
                self._begin("Saving", saving)

    def _copy(self) -> None:
        chosen, regions = self._state.chosen.layer, self._state.regions()
        names = [region.target.layer.name for region in regions]
        index = names.index(chosen.name)

        def code(_report: Any = None) -> str:
            return python_calls(regions, names, index)

        # Guessing the channel axis reads pixels, which is slow for lazy data.
        if is_lazy(chosen) and regions[index].target.pixels.guess is None:
            task = Task(code)
            task.returned.connect(_to_clipboard)
            task.failed.connect(show_error)
            task.start()
        else:
            _to_clipboard(code())

    def _save_model(self) -> None:
        models = self._report.models
        if not models or not (path := save_model(self._parent, joined_model(models))):
            return
        # The saved model has one value of each of these for all channels. A caution is a factor on
        # how hard to filter.
        cautions = [model.caution for model in models]
        traits = {(model.binning, model.uneven, model.pattern) for model in models}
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
            self._state.enter("sigma", "")

    def _save_optics(self, state: BlurState) -> None:
        entries = state.microscope()
        if path := ask_for_new_file(self._parent, "Save optics", "microscope.json", _MICROSCOPES):
            save_optics(entries, path)
            show_info(f"Saved {path.name}.")

    def _load_optics(self, controls: DeconvolveControls) -> None:
        if path := _ask_to_open(self._parent, "Load optics", _MICROSCOPES):
            controls.load(load_optics(path))

    def _load_camera(self) -> None:
        if (path := ask_for_camera_file(self._parent)) is not None:
            self._state.use_camera(path)
            self._state.enter("sigma", "")
