"""Rows and columns that are copies of the one before, as after enlarging without interpolation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import Planes, Section
from .._simd import Flags
from .stage import Rest


def is_new(planes: NDArray[Any], axis: int) -> Flags:
    """Mark the rows (axis 1) or columns (axis 2) of (plane, y, x) that are no repeats."""
    lines = np.moveaxis(np.ma.getdata(planes), axis, 0)
    differ = (lines[1:] != lines[:-1]) & ~(np.isnan(lines[1:]) & np.isnan(lines[:-1]))
    return np.asarray(np.r_[True, differ.any(axis=(1, 2))])


def without_repeats(section: Section, rest: Rest) -> Planes:
    planes = section.planes
    rows, columns = (np.any([is_new(plane, axis) for plane in planes], 0) for axis in (1, 2))
    originals = rest(section.thinned([plane[:, rows][:, :, columns] for plane in planes]))
    return [each[:, rows.cumsum() - 1][:, :, columns.cumsum() - 1] for each in originals]
