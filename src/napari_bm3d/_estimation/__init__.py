"""From a sample of an image to its `NoiseModel`."""

from .estimator import estimate

__all__ = ["estimate"]
