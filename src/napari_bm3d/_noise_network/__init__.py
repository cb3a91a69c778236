"""A small neural network that predicts one channel's noise. `fitting/fit_noise.py` fits it."""

from .features import Role, rounding_of
from .inference import Prediction, judge, predict
from .patches import Patches, cut_patches
from .statistics import DIFFERENCES, PATCHES_AT_ONCE, block_coefficients, centred, separable

__all__ = [
    "DIFFERENCES",
    "PATCHES_AT_ONCE",
    "Patches",
    "Prediction",
    "Role",
    "block_coefficients",
    "centred",
    "cut_patches",
    "judge",
    "predict",
    "rounding_of",
    "separable",
]
