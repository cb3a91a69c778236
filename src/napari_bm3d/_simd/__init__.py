"""Portable SIMD vectors, the compiling of kernels, and small filters. No denoising is here."""

from .buffers import Buffer
from .compiling import REGISTER_LANES, kernel, subkernel
from .disk_cache import DiskCache, cache_folders
from .filters import binned, gaussian_smoothed, maximum_3x3, smoothed, unbinned
from .formulas import pixelwise
from .second_process import compile_beside
from .sorting import TAG_BITS, TAG_MASK, keep_smallest, key_limit, reset_keys
from .unrolling import Variable, cases, in_vectors, loop, routine
from .vectors import LANES, Index, Vector, add_up
from .workspace import Workspace, borrowed_workspace

__all__ = [
    "LANES",
    "REGISTER_LANES",
    "TAG_BITS",
    "TAG_MASK",
    "Buffer",
    "DiskCache",
    "Index",
    "Variable",
    "Vector",
    "Workspace",
    "add_up",
    "binned",
    "borrowed_workspace",
    "cache_folders",
    "cases",
    "compile_beside",
    "gaussian_smoothed",
    "in_vectors",
    "keep_smallest",
    "kernel",
    "key_limit",
    "loop",
    "maximum_3x3",
    "pixelwise",
    "reset_keys",
    "routine",
    "smoothed",
    "subkernel",
    "unbinned",
]
