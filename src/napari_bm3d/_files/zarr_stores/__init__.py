"""Plain zarr arrays, and OME-Zarr groups."""

from .arrays import write_array
from .layout import attributes_of, check_chunks, check_holds_only_files, is_array, is_zarr
from .ome_writing import write_ome_zarr
from .reading import read_zarr

__all__ = [
    "attributes_of",
    "check_chunks",
    "check_holds_only_files",
    "is_array",
    "is_zarr",
    "read_zarr",
    "write_array",
    "write_ome_zarr",
]
