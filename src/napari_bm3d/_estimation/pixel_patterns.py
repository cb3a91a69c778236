"""Recognise pixels that are no plain image: a Bayer mosaic, or repeats that enlarge it."""

import numpy as np

from .._simd import Matrix
from .._unit_noise import is_new
from .block_bands import ACROSS, DOWN, SIDE
from .sample_blocks import FEW_BLOCKS, measure_blocks

_SQUARE = 16
# Tapered, so that a slope of the image leaks into neither: no wave, the alternation of pixels, and
# one that changes its sign halfway. Each has unit length.
_PHASES = np.pi * (np.arange(_SQUARE) + 0.5) / _SQUARE
_WAVES = (
    np.array(
        [
            np.ones(_SQUARE),
            *(-1) ** np.arange(_SQUARE) * np.array([np.ones(_SQUARE), np.cos(_PHASES)]),
        ]
    )
    * np.sin(_PHASES) ** 2
)
_WAVES /= np.linalg.norm(_WAVES, axis=1, keepdims=True)
# The pattern must be this many times the frequency beside it, which makes it a third of sigma high,
# and this many times a square's range, which makes it a fortieth of that. Less does no harm.
_PLAIN, _LEAST_SIZE = 3, 0.25
# The share of lines that are repeated in an enlargement by 1.2, and the pixels searched for that.
_REPEATS, _MIDDLE = 0.2, 128


def is_mosaic(pieces: Matrix) -> bool:
    """Look for a pattern that holds over whole squares, and not only over their halves.

    Lines that alternate along one axis alone are interlacing or stripes, and do not count.
    """
    count, height, width = pieces.shape
    down, across = (min(side // _SQUARE, 12 if count == 1 else 8) for side in (height, width))
    if count * down * across < FEW_BLOCKS // 3:
        return False
    rows, columns = (
        (np.arange(squares)[:, None] * (side // _SQUARE) // squares * _SQUARE + np.arange(_SQUARE))
        for squares, side in ((down, height), (across, width))
    )
    squares = pieces[:: -(-count // 4), rows.reshape(-1, 1), columns.ravel()].reshape(
        -1, down, _SQUARE, across, _SQUARE
    )
    spreads = np.ptp(squares, axis=(2, 4)).ravel()
    shown = np.isfinite(spreads) & (spreads > 0)
    if shown.sum() < FEW_BLOCKS // 3:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.einsum("jx,pidax->ijpda", _WAVES, np.einsum("iy,pdyax->pidax", _WAVES, squares))
    sizes = np.quantile(abs(sums.reshape(3, 3, -1)[..., shown]) / spreads[shown], 0.75, axis=2)

    def stands_out(pattern: tuple[int, int], beside: tuple[int, int]) -> bool:
        return bool(sizes[pattern] > max(_PLAIN * sizes[beside], _LEAST_SIZE))

    return stands_out((1, 1), (2, 2)) or (stands_out((1, 0), (2, 0)) and stands_out((0, 1), (0, 2)))


def sub_planes(pieces: Matrix) -> Matrix:
    """Return four pieces for each."""
    count, height, width = pieces.shape
    pairs = pieces[:, : height // 2 * 2, : width // 2 * 2].reshape(count, -1, 2, width // 2, 2)
    return pairs.transpose(0, 2, 4, 1, 3).reshape(4 * count, height // 2, width // 2)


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


def mosaic_ceiling(pieces: Matrix) -> tuple[Matrix, Matrix]:
    """Return the means of a mosaic's blocks, and their power where neither detail nor colour is.

    Sub-planes skip pixels, which folds fine detail over all their frequencies, as if it were noise.
    """
    blocks = measure_blocks(pieces)
    quiet = (DOWN % 2 == 0) & (ACROSS % 2 == 0) & (DOWN + ACROSS >= 8)
    return blocks.means[blocks.usable], blocks.powers[blocks.usable][:, quiet].mean(axis=1)
