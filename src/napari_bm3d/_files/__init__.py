"""Datasets on disk: find, read and write them. Nothing here knows of denoising."""

from .dataset import Channel, Content, Dataset, Limits, Picture, Record, depth_among
from .formats import described_pictures, open_pictures, write_dataset
from .lazy_arrays import View, blocks
from .output_plan import Plan, Task, check_replaceable
from .problems import FileProblem
from .units import SYMBOLS, in_base_unit

__all__ = [
    "SYMBOLS",
    "Channel",
    "Content",
    "Dataset",
    "FileProblem",
    "Limits",
    "Picture",
    "Plan",
    "Record",
    "Task",
    "View",
    "blocks",
    "check_replaceable",
    "depth_among",
    "described_pictures",
    "in_base_unit",
    "open_pictures",
    "write_dataset",
]
