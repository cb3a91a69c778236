"""From a section of an image to planes whose noise has unit variance, and back."""

from .binning import binned
from .channel_groups import ChannelGroup, group_channels
from .colour import OPPONENT, resolve_color_space
from .curve import CurveStabiliser
from .local_means import CELL
from .missing_pixels import as_floats
from .repeats import is_new
from .section import SectionDenoiser
from .uneven import SectionNoise

__all__ = [
    "CELL",
    "OPPONENT",
    "ChannelGroup",
    "CurveStabiliser",
    "SectionDenoiser",
    "SectionNoise",
    "as_floats",
    "binned",
    "group_channels",
    "is_new",
    "resolve_color_space",
]
