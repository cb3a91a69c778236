"""`NoiseModel`, and the arithmetic of spectra."""

from .channels import channel_of, halved_model, joined
from .model import MOST_BINNING, STRIPES, NoiseModel, check_faults, laws_of, parts_of
from .parts import SETTLE_GRAIN, Arrangement, Curve, Law, Treatment
from .spectra import (
    SPECTRUM_SIZE,
    binned_density,
    clumping,
    coefficient_covariances,
    coloured,
    dct_matrix,
    pixel_covariances,
    power_density,
)
from .wording import describe, summary

__all__ = [
    "MOST_BINNING",
    "SETTLE_GRAIN",
    "SPECTRUM_SIZE",
    "STRIPES",
    "Arrangement",
    "Curve",
    "Law",
    "NoiseModel",
    "Treatment",
    "binned_density",
    "channel_of",
    "check_faults",
    "clumping",
    "coefficient_covariances",
    "coloured",
    "dct_matrix",
    "describe",
    "halved_model",
    "joined",
    "laws_of",
    "parts_of",
    "pixel_covariances",
    "power_density",
    "summary",
]
