"""Point spread functions: from the optics, from beads, and as callers give them."""

from .beads import average_of_beads, measure_psf
from .checking import checked_psfs
from .cleaning import without_even_haze
from .geometry import exact_widths, half_widths, resampled, trimmed, widths
from .microscopes import FIGURES, USUAL_SPACING
from .optics import model_psf

__all__ = [
    "FIGURES",
    "USUAL_SPACING",
    "average_of_beads",
    "checked_psfs",
    "exact_widths",
    "half_widths",
    "measure_psf",
    "model_psf",
    "resampled",
    "trimmed",
    "widths",
    "without_even_haze",
]
