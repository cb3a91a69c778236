"""Point spread functions: from the optics, from beads, and as callers give them."""

from .beads import measure_psf
from .checking import checked_psfs
from .cleaning import without_even_haze
from .geometry import half_widths, resampled, trimmed, widths
from .optics import model_psf

__all__ = [
    "checked_psfs",
    "half_widths",
    "measure_psf",
    "model_psf",
    "resampled",
    "trimmed",
    "widths",
    "without_even_haze",
]
