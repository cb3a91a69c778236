"""The stages around a denoiser. Each detects one kind of noise or artefact, and treats it.

`stage.py` says what a stage is, and `order.py` chains them.
"""

from .channel_groups import ChannelGroup, group_channels
from .colour import OPPONENT, resolve_color_space
from .conserving import checked_width
from .faults import WithoutFaults, suspected_faults, without_hot_pixels, without_stripes
from .guiding import guided
from .marks import find_marks
from .missing_data import fill_gaps, is_blank, without_blank_planes, without_scattered_gaps
from .mosaics import mosaic_period, sub_planes, without_pattern
from .order import stages_for
from .photons import (
    DIM_PHOTONS,
    Stabiliser,
    fit_read_noise,
    ground_of_even_points,
    law_of,
    measure_dim_counts,
)
from .repeats import is_new, original_pixels
from .row_bands import CELL
from .stage import RemainingStages, Stage
from .third_stage import ThirdStage
from .uneven import MAP_TRAITS, Unevenness, map_traits, unevenness_of
from .wide_noise import binning_for

__all__ = [
    "CELL",
    "DIM_PHOTONS",
    "MAP_TRAITS",
    "OPPONENT",
    "ChannelGroup",
    "RemainingStages",
    "Stabiliser",
    "Stage",
    "ThirdStage",
    "Unevenness",
    "WithoutFaults",
    "binning_for",
    "checked_width",
    "fill_gaps",
    "find_marks",
    "fit_read_noise",
    "ground_of_even_points",
    "group_channels",
    "guided",
    "is_blank",
    "is_new",
    "law_of",
    "map_traits",
    "measure_dim_counts",
    "mosaic_period",
    "original_pixels",
    "resolve_color_space",
    "stages_for",
    "sub_planes",
    "suspected_faults",
    "unevenness_of",
    "without_blank_planes",
    "without_hot_pixels",
    "without_pattern",
    "without_scattered_gaps",
    "without_stripes",
]
