"""Datasets on disk: find, read and write them. Nothing here knows of denoising."""

from .dataset import Channel, Content, Dataset, Picture, Record
from .formats import write_dataset
from .lazy_arrays import View, blocks
from .output_plan import Plan, Task
from .problems import FileProblem
from .units import in_base_unit

__all__ = [
    "Channel",
    "Content",
    "Dataset",
    "FileProblem",
    "Picture",
    "Plan",
    "Record",
    "Task",
    "View",
    "blocks",
    "in_base_unit",
    "write_dataset",
]
