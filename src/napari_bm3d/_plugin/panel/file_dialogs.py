"""Ask for the files that the widget reads and writes."""

import re
from pathlib import Path
from typing import Any

from napari.utils.history import (
    get_open_history,
    get_save_history,
    update_open_history,
    update_save_history,
)
from qtpy.QtWidgets import QFileDialog

from ..._noise import NoiseModel
from ..layers import Result
from ..running import FILTERS

_MODELS = "Noise models (*.json)"


def _ask_to_save(parent: Any, title: str, name: str, filters: str) -> tuple[str, str]:
    suggested = Path(get_save_history()[0], re.sub(r'[\\/:*?"<>|\x00-\x1f]', "_", name))
    name, chosen_filter = QFileDialog.getSaveFileName(parent, title, str(suggested), filters)
    if name:
        update_save_history(name)
    return name, chosen_filter


def ask_for_result_file(parent: Any, result: Result) -> tuple[str, str]:
    """Return a name, which is empty if the user cancels, and the chosen filter."""
    stem = Path(result.meaning.path).name.split(".")[0] if result.meaning.path else result.name
    if origin := result.meaning.origin:  # which tells a file's images apart
        stem = origin.title
    name = f"{stem} {result.settings.operation.verb.done}"
    return _ask_to_save(parent, "Save result", name, ";;".join(FILTERS))


def ask_for_new_file(parent: Any, title: str, name: str, filters: str) -> Path | None:
    """Return one with the suffix of `name`, which may be replaced, or None if the user cancels."""
    suffix, chosen = Path(name).suffix, _ask_to_save(parent, title, name, filters)[0]
    if not chosen:
        return None
    is_whole = chosen.lower().endswith(suffix)  # only then has the dialog asked before replacing
    path = Path(chosen if is_whole else chosen + suffix)
    if path.exists() and not is_whole:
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
    """A zarr store is a folder, so it is chosen by a file in it."""
    name, _ = QFileDialog.getOpenFileName(parent, "Open file", get_open_history()[0])
    if not name:
        return None
    update_open_history(name)
    return next((each for each in Path(name).parents[:1] if each.suffix == ".zarr"), Path(name))
