"""Datasets on disk: find, read and write them. Nothing here knows of denoising."""

from .dataset import Channel, Content, Dataset, Limits, OutputNote, Picture, Record, depth_among
from .formats import described_pictures, open_datasets, open_pictures, write_dataset
from .lazy_arrays import View, blocks, chunks_of
from .output_plan import Plan, Task, check_replaceable
from .problems import FileProblem
from .tiff import as_signed
from .units import SYMBOLS, in_base_unit

__all__ = [
    "SYMBOLS",
    "Channel",
    "Content",
    "Dataset",
    "FileProblem",
    "Limits",
    "OutputNote",
    "Picture",
    "Plan",
    "Record",
    "Task",
    "View",
    "as_signed",
    "blocks",
    "check_replaceable",
    "chunks_of",
    "depth_among",
    "described_pictures",
    "in_base_unit",
    "open_datasets",
    "open_pictures",
    "write_dataset",
]
