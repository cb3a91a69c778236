"""A small network that describes the noise of one channel. `fitting/fit.py` writes its weights."""

from .features import Role, rounding_of
from .inference import Reading, judge, read
from .patches import Patches, cut_patches
from .statistics import AT_ONCE, DIFFERENCES, block_coefficients, both_ways, centred

__all__ = [
    "AT_ONCE",
    "DIFFERENCES",
    "Patches",
    "Reading",
    "Role",
    "block_coefficients",
    "both_ways",
    "centred",
    "cut_patches",
    "judge",
    "read",
    "rounding_of",
]
