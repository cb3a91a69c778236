"""The TIFF formats: plain, ImageJ, OME, Micro-Manager, NDTiff, ScanImage, LSM and STK."""

from .finding import TiffFinder
from .imagej import as_signed, is_imagej
from .ome_writing import write_ome_tiff
from .writing import write_tiff

__all__ = ["TiffFinder", "as_signed", "is_imagej", "write_ome_tiff", "write_tiff"]
