"""Noisy sample data, made from images that are installed with scikit-image."""

from typing import Any

import numpy as np
from scipy import ndimage
from skimage import color, data

_SampleLayers = list[tuple[Any, dict[str, Any], str]]


def _noisy_bytes(clean: Any) -> Any:
    noisy = clean + np.random.default_rng(0).normal(0, 25, clean.shape)
    return noisy.round().clip(0, 255).astype(np.uint8)


def grey() -> _SampleLayers:
    return [(_noisy_bytes(data.camera()), {"name": "noisy camera"}, "image")]


def colour() -> _SampleLayers:
    return [(_noisy_bytes(data.astronaut()), {"name": "noisy astronaut", "rgb": True}, "image")]


def low_light() -> _SampleLayers:
    """Simulate a time-lapse of nuclei that drift and bleach: few photons, gain 4, offset 100."""
    # The haematoxylin channel of the photograph shows the nuclei.
    nuclei = ndimage.gaussian_filter(color.rgb2hed(data.immunohistochemistry())[..., 0], 1.5)
    low, high = np.quantile(nuclei, [0.3, 0.999])
    scene = ((nuclei - low) / (high - low)).clip(0)
    rates = np.array([1 + 15 * 0.96**t * scene[2 * t :, 3 * t :][:448, :448] for t in range(16)])
    random = np.random.default_rng(0)
    frames = 100 + 4 * random.poisson(rates) + random.normal(0, 3, rates.shape)
    state = {"name": "low-light nuclei", "colormap": "magma", "contrast_limits": (96, 180)}
    return [(frames.round().astype(np.uint16), {**state, "axis_labels": ("t", "y", "x")}, "image")]
