"""The live preview of what is on screen."""

from .preview import Preview
from .preview_layer import MARK

__all__ = ["MARK", "Preview"]
