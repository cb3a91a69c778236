"""Find rows and columns that were repeated to enlarge an image, and denoise each only once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Matrix
from .._noise import BLOCK_SIDE, FEW_BLOCKS
from .._section import Planes, Section
from .stage import RemainingStages


def is_new(planes: NDArray[Any], axis: int) -> Flags:
    """Flag rows (axis 1) or columns (axis 2) of (plane, y, x) that differ from the one before."""
    lines = np.moveaxis(np.ma.getdata(planes), axis, 0)
    differ = (lines[1:] != lines[:-1]) & ~(np.isnan(lines[1:]) & np.isnan(lines[:-1]))
    return np.asarray(np.r_[True, differ.any(axis=(1, 2))])


def without_repeats(section: Section, remaining: RemainingStages[Section]) -> Planes:
    """The stage that drops repeated rows and columns, and repeats them again in the result."""
    planes = section.planes
    rows, columns = (np.any([is_new(plane, axis) for plane in planes], 0) for axis in (1, 2))
    originals = remaining(section.subsampled([plane[:, rows][:, :, columns] for plane in planes]))
    return [result[:, rows.cumsum() - 1][:, :, columns.cumsum() - 1] for result in originals]


_LEAST_REPEATS = 0.2  # repeated lines per original line, as in an enlargement by 1.2
_SEARCHED_SIDE = 128  # pixels along a side of the central square that is searched for repeats


def original_pixels(pieces: Matrix) -> Matrix | None:
    """Undo an enlargement by repeated pixels in `pieces`, which are crops (piece, y, x).

    Pieces that come out smaller than the others are padded with NaN. Return None if there was no
    enlargement, or if too few pixels are left to measure noise on.
    """
    top, left = (max(0, side - _SEARCHED_SIDE) // 2 for side in pieces.shape[1:])
    middle = pieces[:4, top : top + _SEARCHED_SIDE, left : left + _SEARCHED_SIDE]
    for axis in (1, 2):
        # Blank lines repeat too, so count only repeats that are not blank and follow a new line.
        new = np.array([is_new(piece[None], axis) for piece in middle])
        is_blank = np.fmax.reduce(middle, 3 - axis) == np.fmin.reduce(middle, 3 - axis)
        repeats = np.sum(new[:, :-1] & ~new[:, 1:] & ~is_blank[:, 1:])
        # The last term allows each piece one repeat by chance.
        if repeats > _LEAST_REPEATS * new.sum() + len(new):
            break
    else:
        return None
    kept = [piece[is_new(piece[None], 1)][:, is_new(piece[None], 2)] for piece in pieces]
    padded = np.full((len(kept), *np.max([piece.shape for piece in kept], axis=0)), np.nan)
    for out, piece in zip(padded, kept, strict=True):
        out[: piece.shape[0], : piece.shape[1]] = piece
    return (
        padded
        if max(piece.size for piece in kept) >= FEW_BLOCKS * BLOCK_SIDE**2
        and min(padded.shape[1:]) >= BLOCK_SIDE
        else None
    )
