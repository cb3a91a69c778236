"""Fast, open BM3D denoising for NumPy and napari."""

from ._denoise import denoise_bm3d, denoise_ensemble, denoise_nl_bayes, estimate_noise
from ._methods.profile import Profile
from ._noise.model import NoiseModel

__version__ = "0.1.0"
__all__ = [
    "NoiseModel",
    "Profile",
    "denoise_bm3d",
    "denoise_ensemble",
    "denoise_nl_bayes",
    "estimate_noise",
]
