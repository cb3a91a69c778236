"""`NoiseModel`, and the arithmetic of spectra."""

from .channels import channel_of, joined
from .model import MOST_BINNING, STRIPES, Curve, NoiseModel, check_faults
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
    "STRIPES",
    "Curve",
    "NoiseModel",
    "binned_density",
    "channel_of",
    "check_faults",
    "clumping",
    "coefficient_covariances",
    "dct_matrix",
    "joined",
    "pixel_covariances",
    "power_density",
]
