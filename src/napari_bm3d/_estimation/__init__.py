"""From a sample of an image to its `NoiseModel`."""

from .estimator import estimate
from .known import ASSUMPTIONS, Known
from .section_level import measure_section
from .stack_probe import StackSample, choose_method

__all__ = [
    "ASSUMPTIONS",
    "Known",
    "StackSample",
    "choose_method",
    "estimate",
    "measure_section",
]
