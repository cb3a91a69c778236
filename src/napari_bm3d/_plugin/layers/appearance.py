"""Make one layer look like another, and take a layer out of the composite for a while."""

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
#: The blendings that let the layers below show through at any opacity.
MIXING = "additive", "minimum", "multiplicative"
#: Those that ignore the opacity, and take the first visible layer as their ground.
DARKENING = "minimum", "multiplicative"
_VOLUME = "rendering", "interpolation3d", "depiction", "iso_threshold", "attenuation"

# For each veiled layer and property, its own value and the veil's.
_veils: weakref.WeakKeyDictionary[Any, dict[str, tuple[Any, Any]]] = weakref.WeakKeyDictionary()


def appearance_of(layer: Any, veiled_as: Any = None) -> dict[str, Any]:
    """Return a layer's appearance, as it is without a veil: its own, or that of its original."""
    state = {name: getattr(layer, name) for name in APPEARANCE}
    for name, (own, veiled) in _veils.get(layer if veiled_as is None else veiled_as, {}).items():
        if state[name] == veiled:  # or else the user has changed it since
            state[name] = own
    return state


def assign(layer: Any, state: dict[str, Any]) -> None:
    """Set only what differs, as each assignment redraws the canvas."""
    for name, value in state.items():
        own = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not (own == value if name == "colormap" else np.array_equal(own, value)):
            with unlinked(layer, name):
                setattr(layer, name, value)


def veil(layer: Any) -> None:
    """Make a layer transparent. Its eye stays the user's, and it keeps following the view."""
    own = appearance_of(layer)
    veiled: dict[str, Any] = {"opacity": 0.0}
    if own["blending"] in (*DARKENING, "opaque"):
        veiled["blending"] = "additive"
    _veils[layer] = {name: (own[name], value) for name, value in veiled.items()}
    assign(layer, veiled)


def unveil(layer: Any) -> None:
    own = appearance_of(layer)
    assign(layer, {name: own[name] for name in _veils.pop(layer, {})})


def covers(layer: Any) -> bool:
    """Tell whether nothing shows through a layer."""
    own = appearance_of(layer)
    has_alpha = layer.data.shape[-1] == 4 if layer.rgb else own["colormap"].colors[:, 3].min() < 1
    return own["blending"] not in MIXING and own["opacity"] == 1 and not has_alpha


def geometry(layer: Any) -> dict[str, Any]:
    return {name: getattr(layer, name) for name in GEOMETRY} | {
        "affine": layer.affine.affine_matrix
    }


def overlay_state(
    layer: Any, axes: tuple[int, int], region: Region | None = None
) -> dict[str, Any]:
    """Return the keywords of a layer that looks like `layer` and sits on it, or on a region."""
    state = appearance_of(layer) | geometry(layer)
    state |= {name: getattr(layer, name) for name in (*_VOLUME, "axis_labels", "rgb")}
    if region is not None:
        factors = layer.downsample_factors[region.level]
        # A coarse pixel's centre lies in the middle of the fine pixels that it covers.
        centring = [(factors[axis] - 1) / 2 if axis in axes else 0 for axis in range(layer.ndim)]
        corner = np.array(region.bounds)[:, 0] * factors + centring
        state["scale"] = layer.scale * factors
        state["translate"] = layer.affine.inverse(layer.data_to_world(corner))
    return state


def residual_appearance(sigma: float, *, is_added: bool = False) -> dict[str, Any]:
    """Show a signed difference of about this size; dimmer if others add to it."""
    limit = 3 * sigma or 1
    return {"contrast_limits": (-limit, 3 * limit if is_added else limit), "gamma": 1}


def widened(state: dict[str, Any], gain: float) -> dict[str, Any]:
    """Make room for peaks that are so many times as high."""
    low, high = state["contrast_limits"]
    return state if gain == 1 else state | {"contrast_limits": [low, low + gain * (high - low)]}
