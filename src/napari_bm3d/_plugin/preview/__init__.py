"""The live preview of what is on screen."""

from .divider import Divider
from .preview import Preview
from .preview_layer import PREVIEW_KEY

__all__ = ["PREVIEW_KEY", "Divider", "Preview"]
