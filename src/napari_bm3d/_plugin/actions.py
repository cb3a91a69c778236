"""The menu action that needs no dialog."""

import napari
from napari.utils.notifications import show_error, show_warning

from .channel_layers import channels_of, image_layers
from .layer_run import Run, Work
from .layer_source import LayerSettings
from .napari_internals import checked_viewer
from .subjects import Sources


def denoise_selected(viewer: napari.Viewer) -> None:
    """Denoise the selected image layers with the defaults."""
    viewer = checked_viewer(viewer)
    left = [layer for layer in image_layers(viewer) if layer in viewer.layers.selection]
    if not left:
        show_warning("Nothing to denoise. Select one or more image layers first.")
    while left:
        channels = [layer for layer in channels_of(viewer, left[0]) if layer in left]
        left = [layer for layer in left if layer not in channels]
        try:
            Run(viewer, list(map(Work, Sources(viewer).subjects(channels, LayerSettings()))))
        except ValueError as error:
            show_error(str(error))
