"""Portable vectors, routines and compiling. Nothing here knows of denoising."""

from .arrays import Flags, Floats, Integers, Keys, Matrix
from .buffers import Buffer
from .compiling import REGISTER_LANES, kernel, subkernel
from .disk_cache import DiskCache, cache_folders
from .filters import correlated, largest_around, smoothed
from .formulas import pixelwise
from .sort_keys import TAG_BITS, TAG_MASK, key_limit
from .sorting import forget, keep_smallest
from .unrolling import Variable, cases, in_vectors, loop, routine
from .vectors import LANES, Index, Vector, add_up

__all__ = [
    "LANES",
    "REGISTER_LANES",
    "TAG_BITS",
    "TAG_MASK",
    "Buffer",
    "DiskCache",
    "Flags",
    "Floats",
    "Index",
    "Integers",
    "Keys",
    "Matrix",
    "Variable",
    "Vector",
    "add_up",
    "cache_folders",
    "cases",
    "correlated",
    "forget",
    "in_vectors",
    "keep_smallest",
    "kernel",
    "key_limit",
    "largest_around",
    "loop",
    "pixelwise",
    "routine",
    "smoothed",
    "subkernel",
]
