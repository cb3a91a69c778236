"""From a sample of an image to its `NoiseModel`."""

from .estimator import ASSUMPTIONS, estimate
from .section_level import measure_section

__all__ = ["ASSUMPTIONS", "estimate", "measure_section"]
