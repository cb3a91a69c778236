"""Rows and columns that are copies of the one before, as after enlarging without interpolation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Flags


def is_new(planes: NDArray[Any], axis: int) -> Flags:
    """Mark the rows (axis 1) or columns (axis 2) of (plane, y, x) that are no repeats."""
    lines = np.moveaxis(np.ma.getdata(planes), axis, 0)
    differ = (lines[1:] != lines[:-1]) & ~(np.isnan(lines[1:]) & np.isnan(lines[:-1]))
    return np.asarray(np.r_[True, differ.any(axis=(1, 2))])
