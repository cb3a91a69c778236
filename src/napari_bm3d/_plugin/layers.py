"""Translate between napari's image layers and arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_LOOKS = ("colormap", "contrast_limits", "gamma", "opacity", "interpolation2d")
_KEPT = (
    "scale",
    "translate",
    "rotate",
    "shear",
    "units",
    "axis_labels",
    "blending",
    "rgb",
    *_LOOKS,
)
_VOLUME = (
    "rendering",
    "interpolation3d",
    "depiction",
    "iso_threshold",
    "attenuation",
    "projection_mode",
)


@dataclass(frozen=True)
class Region:
    """A rectangle of one plane, as (start, stop) on each of the layer's axes at one level."""

    level: int
    bounds: tuple[tuple[int, int], ...]


def plane_axes(viewer: Any, layer: Any) -> tuple[int, int]:
    """Return the layer's axes that are on screen; in the 3-D view, the last two of them."""
    extra = viewer.dims.ndim - layer.ndim
    rows, columns = sorted([axis - extra for axis in viewer.dims.order if axis >= extra][-2:])
    return rows, columns


def levels_of(layer: Any) -> list[Any]:
    return list(layer.data) if layer.multiscale else [layer.data]


def current_plane(viewer: Any, layer: Any, level: int = 0) -> Region | None:
    """Return the whole plane under the sliders, or None if they are outside the layer."""
    axes, shapes = plane_axes(viewer, layer), [data.shape for data in levels_of(layer)]
    bounds = []
    for axis, position in enumerate(layer.world_to_data(viewer.dims.point)):
        full, size = shapes[0][axis], shapes[level][axis]
        if axis not in axes and not 0 <= round(position) < full:
            return None
        index = min(round(position * size / full), size - 1)
        bounds.append((0, size) if axis in axes else (index, index + 1))
    return Region(level, tuple(bounds))


def visible_region(viewer: Any, layer: Any, longest: int) -> Region | None:
    """Return what is on screen of the current plane, or the middle `longest` pixels of it."""
    plane = current_plane(viewer, layer, layer.data_level if layer.multiscale else 0)
    if plane is None:
        return None
    bounds = list(plane.bounds)
    for axis in plane_axes(viewer, layer):
        first, last = map(int, layer.corner_pixels[:, axis])
        stop = min(last + 1, bounds[axis][1])
        if stop <= first:
            return None
        start = max(first, (first + stop - longest) // 2)
        bounds[axis] = start, min(stop, start + longest)
    return Region(plane.level, tuple(bounds))


def looks(layer: Any) -> dict[str, Any]:
    return {name: getattr(layer, name) for name in _LOOKS}


def overlay_state(
    layer: Any, axes: tuple[int, int], region: Region | None = None
) -> dict[str, Any]:
    """Return the keywords of a layer that looks like `layer` and sits on it, or on a region."""
    full = layer.as_layer_data_tuple()[1]
    state = {name: full[name] for name in (*_KEPT, *_VOLUME) if name in full}
    state["affine"] = layer.affine.affine_matrix
    if region is not None:
        factors = layer.downsample_factors[region.level]
        zoom = np.array([factors[axis] if axis in axes else 1 for axis in range(layer.ndim)])
        # A coarse pixel's centre lies in the middle of the fine pixels that it covers.
        corner = np.array(region.bounds)[:, 0] * factors + (zoom - 1) / 2
        state["scale"] = layer.scale * zoom
        state["translate"] = layer.affine.inverse(layer.data_to_world(corner))
    return state


def removed_state(state: dict[str, Any], sigma: float) -> dict[str, Any]:
    """Adapt an overlay's keywords to a signed difference of about this size."""
    limit = 3 * sigma or 1
    shown = {"colormap": "gray", "contrast_limits": (-limit, limit), "gamma": 1}
    return {**state, **shown, "blending": "translucent"}
