"""Noise whose level changes over the field, or from plane to plane."""

from .measuring import MAP_TRAITS, Unevenness, map_traits, unevenness_of
from .stage import Evened

__all__ = ["MAP_TRAITS", "Evened", "Unevenness", "map_traits", "unevenness_of"]
