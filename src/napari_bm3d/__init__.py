"""Fast, open BM3D denoising for NumPy and napari."""

from ._denoise import (
    denoise_bm3d,
    denoise_ensemble,
    denoise_nl_bayes,
    denoise_stack,
    estimate_noise,
)
from ._methods import Profile
from ._noise import NoiseModel

__version__ = "0.3.0.dev0"
__all__ = [
    "NoiseModel",
    "Profile",
    "denoise_bm3d",
    "denoise_ensemble",
    "denoise_nl_bayes",
    "denoise_stack",
    "estimate_noise",
]

# Pickles then name the public place, which stays when private modules move.
NoiseModel.__module__ = Profile.__module__ = __name__
