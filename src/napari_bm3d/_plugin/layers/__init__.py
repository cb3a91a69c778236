"""Layers as the plugin sees them: their pixels, axes, appearance and results. No Qt."""

from .appearance import (
    APPEARANCE,
    DARKENING,
    GEOMETRY,
    appearance_of,
    is_opaque,
    make_transparent,
    overlay_state,
    residual_appearance,
    restore_appearance,
    set_properties,
    with_headroom,
)
from .axis_meaning import AxisMeaning, axis_names
from .blurred_pixels import BlurredPixels
from .channel_layers import channels_of, image_layers, previews
from .layer_optics import LayerOptics, psf_images_of
from .lazy_data import as_array, computed, in_chunks, is_lazy, set_async_slicing
from .napari_internals import canvas_of, checked_viewer, remove_quickly
from .origin import ORIGIN, RECORD, FileOrigin, channel_name, is_from_file, origin_of
from .pixels import Insight, LayerPixels, LayerResult, checksum
from .regions import Region, current_plane, left_of_divider, levels_of, plane_axes, visible_region
from .results import Result, results_of
from .stains import joined_stains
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
    "Insight",
    "LayerOptics",
    "LayerPixels",
    "LayerResult",
    "PixelCache",
    "Region",
    "Result",
    "Target",
    "TargetRegion",
    "appearance_of",
    "as_array",
    "axis_names",
    "canvas_of",
    "channel_name",
    "channels_of",
    "checked_viewer",
    "checksum",
    "chosen_channels",
    "computed",
    "current_plane",
    "image_layers",
    "in_chunks",
    "is_from_file",
    "is_lazy",
    "is_opaque",
    "joined_stains",
    "left_of_divider",
    "levels_of",
    "make_transparent",
    "origin_of",
    "overlay_state",
    "plane_axes",
    "previews",
    "psf_images_of",
    "remember_channel_axis",
    "remove_quickly",
    "residual_appearance",
    "restore_appearance",
    "results_of",
    "set_async_slicing",
    "set_properties",
    "visible_region",
    "with_headroom",
]
