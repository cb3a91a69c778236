"""Datasets on disk: find, read and write them. Nothing here knows of denoising."""

from .dataset import Channel, Content, Dataset, OutputNote, Picture, Record
from .discovery import SETTINGS_FILE, TABLE_FILE
from .formats import described_pictures, holds_floats, open_datasets, open_pictures, write_dataset
from .lazy_arrays import View, blocks, chunks_of
from .optics import CONFOCAL, IMMERSIONS, SPINNING_DISK, SWEPT_FIELD, WIDEFIELD, Optics, index_of
from .output_plan import Plan, Task, check_replaceable, outputs_in, results_in
from .problems import FileProblem
from .tiff import as_signed
from .units import SYMBOLS, in_base_unit

__all__ = [
    "CONFOCAL",
    "IMMERSIONS",
    "SETTINGS_FILE",
    "SPINNING_DISK",
    "SWEPT_FIELD",
    "SYMBOLS",
    "TABLE_FILE",
    "WIDEFIELD",
    "Channel",
    "Content",
    "Dataset",
    "FileProblem",
    "Optics",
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
    "described_pictures",
    "holds_floats",
    "in_base_unit",
    "index_of",
    "open_datasets",
    "open_pictures",
    "outputs_in",
    "results_in",
    "write_dataset",
]
