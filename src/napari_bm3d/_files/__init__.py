"""Find, read and write datasets on disk. Nothing here depends on denoising."""

from .dataset import ChannelLabel, Content, Dataset, Image, OutputNote, Record
from .discovery import SETTINGS_FILE, TABLE_FILE
from .formats import described_images, holds_floats, open_datasets, open_images, write_dataset
from .lazy_arrays import ArrayView, blocks, chunks_of
from .optics import (
    CONFOCAL,
    IMMERSIONS,
    INFRARED,
    LIGHT_SHEET,
    SPINNING_DISK,
    SWEPT_FIELD,
    TWO_PHOTON,
    WIDEFIELD,
    Optics,
    index_of,
)
from .output_plan import Conversion, OutputPlan, check_replaceable, outputs_in, results_in
from .problems import FileProblem
from .tiff import as_signed
from .units import SYMBOLS, in_base_unit

__all__ = [
    "CONFOCAL",
    "IMMERSIONS",
    "INFRARED",
    "LIGHT_SHEET",
    "SETTINGS_FILE",
    "SPINNING_DISK",
    "SWEPT_FIELD",
    "SYMBOLS",
    "TABLE_FILE",
    "TWO_PHOTON",
    "WIDEFIELD",
    "ArrayView",
    "ChannelLabel",
    "Content",
    "Conversion",
    "Dataset",
    "FileProblem",
    "Image",
    "Optics",
    "OutputNote",
    "OutputPlan",
    "Record",
    "as_signed",
    "blocks",
    "check_replaceable",
    "chunks_of",
    "described_images",
    "holds_floats",
    "in_base_unit",
    "index_of",
    "open_datasets",
    "open_images",
    "outputs_in",
    "results_in",
    "write_dataset",
]
