"""From a section of an image to planes whose noise has unit variance, and back."""

from .anscombe import Stabiliser
from .binning import binned
from .blank_planes import is_blank, without_blank_planes
from .channel_groups import ChannelGroup, group_channels
from .colour import OPPONENT, resolve_color_space
from .conserving import checked_width
from .curve import CurveStabiliser
from .hot_pixels import find_hot_pixels, find_in_mosaic, replace_hot_pixels
from .local_means import CELL
from .missing_pixels import fill_gaps
from .repeats import is_new
from .stage import Rest, Stage
from .stages import stages_for
from .stripes import remove_stripes, row_stripes
from .uneven import SectionNoise

__all__ = [
    "CELL",
    "OPPONENT",
    "ChannelGroup",
    "CurveStabiliser",
    "Rest",
    "SectionNoise",
    "Stabiliser",
    "Stage",
    "binned",
    "checked_width",
    "fill_gaps",
    "find_hot_pixels",
    "find_in_mosaic",
    "group_channels",
    "is_blank",
    "is_new",
    "remove_stripes",
    "replace_hot_pixels",
    "resolve_color_space",
    "row_stripes",
    "stages_for",
    "without_blank_planes",
]
