"""Images on disk: find, read and write them. Nothing here knows of denoising."""

from .formats import ZARR, format_of
from .npy_zarr import create_zarr
from .output_plan import Plan
from .pending_output import atomic_write
from .picture import FileProblem, Picture

__all__ = ["ZARR", "FileProblem", "Picture", "Plan", "atomic_write", "create_zarr", "format_of"]
