"""Cut an array into overlapping sections, filter them, and assemble the result.

The pipeline is the same for every operation, such as denoising or deconvolution. Start at
`running.py`.
"""

from .axis_layout import Layout
from .labels import Labelled, has_labels, one_channel
from .operation import Filter, Operation
from .running import Options, checked_channel_axis, run
from .sampling import Sample, spread_pairs
from .storage import as_source, chunk_shape, converted, read, result_dtype
from .tiling import Halo, Reach, Tiling, around, cut
from .trial_windows import extended_along_z, windows_by_contrast

__all__ = [
    "Filter",
    "Halo",
    "Labelled",
    "Layout",
    "Operation",
    "Options",
    "Reach",
    "Sample",
    "Tiling",
    "around",
    "as_source",
    "checked_channel_axis",
    "chunk_shape",
    "converted",
    "cut",
    "extended_along_z",
    "has_labels",
    "one_channel",
    "read",
    "result_dtype",
    "run",
    "spread_pairs",
    "windows_by_contrast",
]
