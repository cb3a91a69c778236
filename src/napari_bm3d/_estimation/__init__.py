"""From a sample of an image to its `NoiseModel`."""

from .estimator import estimate
from .judging import doubt_about

__all__ = ["doubt_about", "estimate"]
