"""The menu action that needs no dialog."""

import napari
from napari.layers import Image
from napari.utils.notifications import show_warning

from .._request import Settings
from .layer_run import Run
from .layer_source import Source
from .layers import plane_axes
from .preview import is_preview


def denoise_selected(viewer: napari.Viewer) -> None:
    """Denoise the selected image layers with the defaults."""
    viewer = getattr(viewer, "__wrapped__", viewer)
    selected = [layer for layer in viewer.layers if layer in viewer.layers.selection]
    images = [layer for layer in selected if isinstance(layer, Image) and not is_preview(layer)]
    if not images:
        show_warning("Nothing to denoise. Select one or more image layers first.")
    for layer in images:
        Run(viewer, layer, Source(layer, plane_axes(viewer, layer), None), Settings())
