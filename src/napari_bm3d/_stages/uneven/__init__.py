"""Noise whose level changes over the field, or from plane to plane."""

from .measuring import Unevenness, unevenness_of
from .stage import Evened

__all__ = ["Evened", "Unevenness", "unevenness_of"]
