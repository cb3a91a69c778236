"""From a sample of an image to its `NoiseModel`."""

from .estimator import estimate
from .known import ASSUMPTIONS, Known
from .section_level import measure_section

__all__ = ["ASSUMPTIONS", "Known", "estimate", "measure_section"]
