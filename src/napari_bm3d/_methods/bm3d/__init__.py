"""BM3D: profiles, block matching and collaborative filtering, with their kernels.

Besides `BM3D` and its profiles, it exports the pieces that `_stack` reuses for cubes (3-D blocks).
"""

from .denoiser import BM3D
from .filtering import FilterTables, filter_tables
from .group_variances import exact_variances
from .groups import (
    RUN,
    Groups,
    ReferenceGrid,
    SearchWindow,
    list_group,
    split_phases,
    strip_width,
    whole_cells,
    window_offsets,
)
from .profile import NAMED_PROFILES, Profile
from .shrinkage import shrink_group
from .stage import FilterStage
from .transforms import (
    add_inverted_rows,
    analysis_matrix,
    load_rows,
    multiply,
    row_lanes,
    spectrum_length,
    synthesis_matrix,
    transform_rows,
)

__all__ = [
    "BM3D",
    "NAMED_PROFILES",
    "RUN",
    "FilterStage",
    "FilterTables",
    "Groups",
    "Profile",
    "ReferenceGrid",
    "SearchWindow",
    "add_inverted_rows",
    "analysis_matrix",
    "exact_variances",
    "filter_tables",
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
