"""Recognise pixels that were repeated to enlarge an image."""

import numpy as np

from .._simd import Matrix
from .._unit_noise import is_new
from .block_bands import SIDE
from .sample_blocks import FEW_BLOCKS

# The share of lines that are repeated in an enlargement by 1.2, and the pixels searched for that.
_REPEATS, _MIDDLE = 0.2, 128


def without_repeats(pieces: Matrix) -> Matrix | None:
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
        if max(piece.size for piece in kept) >= FEW_BLOCKS * SIDE**2
        and min(padded.shape[1:]) >= SIDE
        else None
    )
