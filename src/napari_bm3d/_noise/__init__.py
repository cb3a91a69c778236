"""`NoiseModel`, and the arithmetic of spectra."""

from .model import MOST_BINNING, Curve, NoiseModel
from .spectra import (
    SPECTRUM_SIZE,
    binned_density,
    clumping,
    coefficient_covariances,
    dct_matrix,
    pixel_covariances,
    power_density,
)

__all__ = [
    "MOST_BINNING",
    "SPECTRUM_SIZE",
    "Curve",
    "NoiseModel",
    "binned_density",
    "clumping",
    "coefficient_covariances",
    "dct_matrix",
    "pixel_covariances",
    "power_density",
]
