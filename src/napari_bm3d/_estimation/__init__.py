"""From a sample of an image to its `NoiseModel`."""

from .each_plane import measure_section
from .estimator import estimate
from .judging import doubt_about
from .known import Known
from .stack_probe import StackSample, choose_method

__all__ = [
    "Known",
    "StackSample",
    "choose_method",
    "doubt_about",
    "estimate",
    "measure_section",
]
