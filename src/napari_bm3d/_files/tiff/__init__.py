"""TIFF in its kinds: plain, ImageJ, OME, Micro-Manager, LSM and STK."""

from .finding import TiffFinder
from .ome_writing import write_ome_tiff
from .writing import write_tiff

__all__ = ["TiffFinder", "write_ome_tiff", "write_tiff"]
