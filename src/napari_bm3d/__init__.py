"""Fast, open BM3D denoising for NumPy and napari."""

from ._assess import assess
from ._assessment import Report
from ._camera import Camera
from ._deconvolve import deconvolve
from ._denoise import (
    denoise_bm3d,
    denoise_ensemble,
    denoise_nl_bayes,
    denoise_stack,
    estimate_noise,
)
from ._methods import Profile
from ._noise import NoiseModel
from ._psf import measure_psf, model_psf
from ._version import __version__ as __version__

__all__ = [
    "Camera",
    "NoiseModel",
    "Profile",
    "Report",
    "assess",
    "deconvolve",
    "denoise_bm3d",
    "denoise_ensemble",
    "denoise_nl_bayes",
    "denoise_stack",
    "estimate_noise",
    "measure_psf",
    "model_psf",
]

# Pickles then name the public module, and still load after a private module has moved.
Camera.__module__ = NoiseModel.__module__ = Profile.__module__ = Report.__module__ = __name__
