"""The live preview of what is on screen."""

from .divider import Divider
from .preview import Preview
from .preview_layer import MARK

__all__ = ["MARK", "Divider", "Preview"]
