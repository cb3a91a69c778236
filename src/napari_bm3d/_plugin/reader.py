"""napari's file reader for microscope formats. The widgets' "Open file" button uses it too."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
from napari.utils.notifications import show_error, show_info, show_warning
from napari_builtins.io import napari_get_reader

from .._batch import explained
from .opening import OpenFile, datasets_in, open_file_of, stacked_layers
from .vocabulary import CONTROLS

CHOOSER = "Images in File"
# napari's built-in reader opens these formats just as well.
_PLAIN_SUFFIXES = ".png", ".jpg", ".jpeg", ".npy"
_MAX_WARNINGS = 5


def _offer_other_images(viewer: Any, file: OpenFile) -> None:
    """Dock the list of the file's images. A modal dialog would block a script."""
    from .running import call_soon  # imported here, as it needs Qt

    def show_chooser() -> None:
        if any(open_file_of(layer) is file for layer in viewer.layers):
            dock, chooser = viewer.window.add_plugin_dock_widget("napari-bm3d", CHOOSER)
            chooser.show_file(file)
            dock.show()

    show_info(f"{file.path.name} holds {len(file.images)} images. The first one is open.")
    call_soon(show_chooser)


def layers_from(path: Path, viewer: Any) -> list[Any]:
    """Return the layers of a file's first image, and offer its other images in a list.

    If the viewer has no window for that list, return the other images too, as hidden layers.
    """
    try:
        file = OpenFile(path)
        layers = file.layers(0)
        for image in () if hasattr(viewer, "window") else range(1, len(file.images)):
            layers += [
                (data, state | {"visible": False}, kind) for data, state, kind in file.layers(image)
            ]
    except Exception as error:  # a decoder can raise anything on a damaged file
        raise ValueError(f"Could not open {path.name}: {explained(error, CONTROLS)}") from error
    if file.warnings:
        show_warning(f"{path.name}: {'; '.join(file.warnings)}.")
    if file.done:
        show_info(f"{path.name} was {file.done}.")
    if len(file.images) > 1 and hasattr(viewer, "window"):
        _offer_other_images(viewer, file)
    return layers


def _stack_of(paths: list[Path]) -> list[Any]:
    warnings: list[str] = []
    try:
        layers = stacked_layers(paths, warnings)
    except Exception as error:  # a decoder can raise anything on a damaged file
        problem = f"Could not open {len(paths)} files as a stack: {explained(error, CONTROLS)}"
        raise ValueError(problem) from error
    if warnings:
        show_warning(f"{'; '.join([*dict.fromkeys(warnings)][:_MAX_WARNINGS])}.")
    return layers


def get_reader(path: str | list[str]) -> Callable[[str], list[Any]]:
    """Return our reader, or napari's for URLs and plain formats.

    Declining is no option: once the user has chosen this reader, napari asks no other.
    """
    given = [path] if isinstance(path, str) else path
    paths = [] if any("://" in name for name in given) else datasets_in(list(map(Path, given)))
    if all(file.suffix.lower() in _PLAIN_SUFFIXES for file in paths):
        return napari_get_reader(path)  # type: ignore[no-any-return]

    def read(_path: str) -> list[Any]:
        try:
            if len(paths) > 1:
                return _stack_of(paths)
            return layers_from(paths[0], napari.current_viewer())
        except ValueError as error:  # napari's own message would hide the cause
            show_error(str(error))
            raise

    return read
