"""The fitted network of the third stage. It sets weights on the bands of a denoised plane."""

from .network import compile_ahead, correction
from .situation import Situation

__all__ = ["Situation", "compile_ahead", "correction"]
