"""Layers as the plugin sees them: their pixels, axes, appearance and results. No Qt."""

from .appearance import (
    APPEARANCE,
    DARKENING,
    GEOMETRY,
    appearance_of,
    assign,
    covers,
    overlay_state,
    residual_appearance,
    unveil,
    veil,
    widened,
)
from .axis_meaning import AxisMeaning, axis_names
from .blurred_pixels import BlurredPixels
from .channel_layers import channels_of, image_layers, previews
from .layer_optics import LayerOptics, psf_images_of
from .lazy_data import as_array, computed, in_chunks, is_lazy, keep_in_background
from .napari_internals import canvas_of, checked_viewer, remove_quickly
from .origin import ORIGIN, RECORD, FileOrigin, channel_name, is_from_file, origin_of
from .pixels import LayerPixels, checksum
from .regions import Region, current_plane, left_of, levels_of, plane_axes, visible_region
from .results import Result, results_of
from .targets import (
    AlreadyDone,
    PixelCache,
    Target,
    TargetRegion,
    chosen_channels,
    remember_channel_axis,
)

__all__ = [
    "APPEARANCE",
    "DARKENING",
    "GEOMETRY",
    "ORIGIN",
    "RECORD",
    "AlreadyDone",
    "AxisMeaning",
    "BlurredPixels",
    "FileOrigin",
    "LayerOptics",
    "LayerPixels",
    "PixelCache",
    "Region",
    "Result",
    "Target",
    "TargetRegion",
    "appearance_of",
    "as_array",
    "assign",
    "axis_names",
    "canvas_of",
    "channel_name",
    "channels_of",
    "checked_viewer",
    "checksum",
    "chosen_channels",
    "computed",
    "covers",
    "current_plane",
    "image_layers",
    "in_chunks",
    "is_from_file",
    "is_lazy",
    "keep_in_background",
    "left_of",
    "levels_of",
    "origin_of",
    "overlay_state",
    "plane_axes",
    "previews",
    "psf_images_of",
    "remember_channel_axis",
    "remove_quickly",
    "residual_appearance",
    "results_of",
    "unveil",
    "veil",
    "visible_region",
    "widened",
]
