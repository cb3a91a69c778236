"""Estimate the `NoiseModel` of an image from a sample of it. Start at `estimator.py`."""

from .estimator import estimate
from .judging import doubt_about

__all__ = ["doubt_about", "estimate"]
