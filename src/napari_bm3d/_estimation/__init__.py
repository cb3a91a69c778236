"""From a sample of an image to its `NoiseModel`."""

from .doubts import NO_NOISE
from .estimator import estimate
from .known import ASSUMPTIONS, Known
from .one_channel import TooSmall
from .section_level import measure_section
from .stack_probe import StackSample, choose_method

__all__ = [
    "ASSUMPTIONS",
    "NO_NOISE",
    "Known",
    "StackSample",
    "TooSmall",
    "choose_method",
    "estimate",
    "measure_section",
]
