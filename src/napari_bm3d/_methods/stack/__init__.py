"""Methods that use the neighbouring planes of a stack."""

from .denoiser import METHODS, StackMethod
from .shared_noise import SharedNoise, frequency_variances, transformed

__all__ = ["METHODS", "SharedNoise", "StackMethod", "frequency_variances", "transformed"]
