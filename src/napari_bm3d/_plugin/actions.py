"""The menu action that denoises at once, without a widget."""

import napari
from napari.utils.notifications import show_error, show_warning

from .._request import Settings
from .layers import PixelCache, TargetRegion, channels_of, checked_viewer, image_layers
from .running import LayerRun


def denoise_selected(viewer: napari.Viewer) -> None:
    """Denoise the selected image layers with the defaults."""
    viewer = checked_viewer(viewer)
    pending = [layer for layer in image_layers(viewer) if layer in viewer.layers.selection]
    if not pending:
        show_warning("Nothing to denoise. Select one or more image layers first.")
    # One run for each image, on those of its channels that are selected.
    while pending:
        channels = [layer for layer in channels_of(viewer, pending[0]) if layer in pending]
        pending = [layer for layer in pending if layer not in channels]
        try:
            LayerRun(
                viewer, list(map(TargetRegion, PixelCache(viewer).targets(channels, Settings())))
            )
        except ValueError as error:
            show_error(str(error))
