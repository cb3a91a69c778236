"""`NoiseModel`, and the arithmetic of spectra."""

from .model import NoiseModel
from .spectra import (
    SPECTRUM_SIZE,
    clumping,
    coefficient_covariances,
    dct_matrix,
    pixel_covariances,
    power_density,
)

__all__ = [
    "SPECTRUM_SIZE",
    "NoiseModel",
    "clumping",
    "coefficient_covariances",
    "dct_matrix",
    "pixel_covariances",
    "power_density",
]
