"""From a section of an image to planes whose noise has unit variance, and back."""

from .channel_groups import ChannelGroup, group_channels
from .colour import OPPONENT, resolve_color_space
from .local_means import CELL
from .missing_pixels import as_floats

__all__ = ["CELL", "OPPONENT", "ChannelGroup", "as_floats", "group_channels", "resolve_color_space"]
