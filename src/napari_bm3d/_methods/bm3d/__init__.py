"""BM3D: profiles, block matching and collaborative filtering, with their kernels.

Besides `BM3D` and its profiles, it hands out the parts that cubes share with blocks.
"""

from .bases import analysis_matrix, synthesis_matrix
from .denoiser import BM3D
from .filter_kernel import Constants
from .filter_tables import filter_constants
from .group_variances import exact_variances
from .groups import Grid, Groups
from .profile import NAMED_PROFILES, Profile
from .shrinkage import shrink_group
from .stage import Stage
from .strips import RUN, Search, list_group, split_phases, strip_width, whole_cells, window_offsets
from .transforms import (
    add_inverted_rows,
    load_rows,
    multiply,
    row_lanes,
    spectrum_length,
    transform_rows,
)

__all__ = [
    "BM3D",
    "NAMED_PROFILES",
    "RUN",
    "Constants",
    "Grid",
    "Groups",
    "Profile",
    "Search",
    "Stage",
    "add_inverted_rows",
    "analysis_matrix",
    "exact_variances",
    "filter_constants",
    "list_group",
    "load_rows",
    "multiply",
    "row_lanes",
    "shrink_group",
    "spectrum_length",
    "split_phases",
    "strip_width",
    "synthesis_matrix",
    "transform_rows",
    "whole_cells",
    "window_offsets",
]
