"""Copy a layer's appearance and geometry to another, and make a layer transparent for a while."""

import weakref
from typing import Any

import numpy as np

from .napari_internals import unlinked
from .regions import Region

APPEARANCE = (
    "colormap",
    "contrast_limits",
    "gamma",
    "opacity",
    "blending",
    "interpolation2d",
    "projection_mode",
)
GEOMETRY = "scale", "translate", "rotate", "shear", "affine", "units"
#: The blending modes that let the layers below show through at any opacity.
MIXING = "additive", "minimum", "multiplicative"
#: The blending modes that ignore opacity, and use the lowest visible layer as their background.
DARKENING = "minimum", "multiplicative"
_VOLUME_RENDERING = "rendering", "interpolation3d", "depiction", "iso_threshold", "attenuation"

# For each layer that was made transparent: {property: (original value, temporary value)}.
_overrides: weakref.WeakKeyDictionary[Any, dict[str, tuple[Any, Any]]] = weakref.WeakKeyDictionary()


def appearance_of(layer: Any, duplicate_of: Any = None) -> dict[str, Any]:
    """Return a layer's appearance as it was before any `make_transparent`.

    For a new duplicate, give its parent as `duplicate_of`: it may have copied the transparency.
    """
    state = {name: getattr(layer, name) for name in APPEARANCE}
    overrides = _overrides.get(layer if duplicate_of is None else duplicate_of, {})
    for name, (original, temporary) in overrides.items():
        if state[name] == temporary:  # or else the user has changed it since
            state[name] = original
    return state


def set_properties(layer: Any, state: dict[str, Any]) -> None:
    """Set only what differs, as each assignment redraws the canvas."""
    for name, value in state.items():
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not (current == value if name == "colormap" else np.array_equal(current, value)):
            with unlinked(layer, name):
                setattr(layer, name, value)


def make_transparent(layer: Any) -> None:
    """Make a layer invisible until `restore_appearance`.

    Unlike hiding, this leaves `visible` to the user, and napari keeps slicing the layer.
    """
    original = appearance_of(layer)
    temporary: dict[str, Any] = {"opacity": 0.0}
    if original["blending"] in (*DARKENING, "opaque"):
        temporary["blending"] = "additive"
    _overrides[layer] = {name: (original[name], value) for name, value in temporary.items()}
    set_properties(layer, temporary)


def restore_appearance(layer: Any) -> None:
    original = appearance_of(layer)
    set_properties(layer, {name: original[name] for name in _overrides.pop(layer, {})})


def is_opaque(layer: Any) -> bool:
    appearance = appearance_of(layer)
    has_alpha = (
        layer.data.shape[-1] == 4 if layer.rgb else appearance["colormap"].colors[:, 3].min() < 1
    )
    return appearance["blending"] not in MIXING and appearance["opacity"] == 1 and not has_alpha


def geometry(layer: Any) -> dict[str, Any]:
    return {name: getattr(layer, name) for name in GEOMETRY} | {
        "affine": layer.affine.affine_matrix
    }


def overlay_state(
    layer: Any, axes: tuple[int, int], region: Region | None = None
) -> dict[str, Any]:
    """Return keywords for a new layer that looks like `layer` and lies on it, or on its `region`.

    `axes` are the two that are on screen.
    """
    state = appearance_of(layer) | geometry(layer)
    state |= {name: getattr(layer, name) for name in (*_VOLUME_RENDERING, "axis_labels", "rgb")}
    if region is not None:
        factors = layer.downsample_factors[region.level]
        # A coarse pixel's centre lies in the middle of the fine pixels that it covers.
        centring = [(factors[axis] - 1) / 2 if axis in axes else 0 for axis in range(layer.ndim)]
        corner = np.array(region.bounds)[:, 0] * factors + centring
        state["scale"] = layer.scale * factors
        state["translate"] = layer.affine.inverse(layer.data_to_world(corner))
    return state


def residual_appearance(sigma: float) -> dict[str, Any]:
    """Return the contrast for a residual of this sigma, with zero at half brightness."""
    limit = 3 * sigma or 1
    return {"contrast_limits": (-limit, limit), "gamma": 1}


def with_headroom(state: dict[str, Any], gain: float) -> dict[str, Any]:
    """Raise the upper contrast limit for peaks that are `gain` times as high."""
    low, high = state["contrast_limits"]
    return state if gain == 1 else state | {"contrast_limits": [low, low + gain * (high - low)]}
