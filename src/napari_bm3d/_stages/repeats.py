"""Rows and columns that are copies of the one before, as after enlarging without interpolation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Matrix
from .._noise import BLOCK_SIDE, FEW_BLOCKS
from .._section import Planes, Section
from .stage import RemainingStages


def is_new(planes: NDArray[Any], axis: int) -> Flags:
    """Mark the rows (axis 1) or columns (axis 2) of (plane, y, x) that are no repeats."""
    lines = np.moveaxis(np.ma.getdata(planes), axis, 0)
    differ = (lines[1:] != lines[:-1]) & ~(np.isnan(lines[1:]) & np.isnan(lines[:-1]))
    return np.asarray(np.r_[True, differ.any(axis=(1, 2))])


def without_repeats(section: Section, rest: RemainingStages[Section]) -> Planes:
    planes = section.planes
    rows, columns = (np.any([is_new(plane, axis) for plane in planes], 0) for axis in (1, 2))
    originals = rest(section.thinned([plane[:, rows][:, :, columns] for plane in planes]))
    return [each[:, rows.cumsum() - 1][:, :, columns.cumsum() - 1] for each in originals]


# The share of lines that are repeated in an enlargement by 1.2, and the pixels searched for that.
_REPEATS, _MIDDLE = 0.2, 128


def original_pixels(pieces: Matrix) -> Matrix | None:
    """Undo an enlargement that repeats pixels; return None if there was none."""
    top, left = (max(0, side - _MIDDLE) // 2 for side in pieces.shape[1:])
    middle = pieces[:4, top : top + _MIDDLE, left : left + _MIDDLE]
    for axis in (1, 2):
        # Blank lines repeat too. A repeat of an enlargement follows a new line within a few.
        new = np.array([is_new(piece[None], axis) for piece in middle])
        is_blank = np.fmax.reduce(middle, 3 - axis) == np.fmin.reduce(middle, 3 - axis)
        if np.sum(new[:, :-1] & ~new[:, 1:] & ~is_blank[:, 1:]) > _REPEATS * new.sum() + len(new):
            break
    else:
        return None
    kept = [piece[is_new(piece[None], 1)][:, is_new(piece[None], 2)] for piece in pieces]
    padded = np.full((len(kept), *np.max([piece.shape for piece in kept], axis=0)), np.nan)
    for place, piece in zip(padded, kept, strict=True):
        place[: piece.shape[0], : piece.shape[1]] = piece
    return (
        padded
        if max(piece.size for piece in kept) >= FEW_BLOCKS * BLOCK_SIDE**2
        and min(padded.shape[1:]) >= BLOCK_SIDE
        else None
    )
