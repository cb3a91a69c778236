"""From any array to sections, and from their results to an array: axes, storage and dask."""

from .options import Options
from .run import checked_channel_axis, measure_data_range, measure_noise, run_method
from .sections import span
from .stack_choice import SCENES, STACK_LOG
from .storage import converted

__all__ = [
    "SCENES",
    "STACK_LOG",
    "Options",
    "checked_channel_axis",
    "converted",
    "measure_data_range",
    "measure_noise",
    "run_method",
    "span",
]
