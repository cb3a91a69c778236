"""Stand-ins for scattered missing pixels, which would otherwise spoil nearly every block."""

import numpy as np

from .._simd import Flags, Matrix
from .block_bands import neighbour_sum

# Where to borrow a pixel's noise from: near enough for the same level, too far to share any of it.
_LENDERS = (5, 3), (-3, 5), (-5, -3), (3, -5), (4, -7), (-7, -4), (7, 4), (-4, 7)


def without_scattered_gaps(pieces: Matrix, finite: Flags) -> Matrix:
    """Fill a pixel with its neighbours' mean, plus what another differs from its own neighbours.

    A smooth filling would look like weaker, correlated noise. Wider holes stay missing.
    """
    counts = neighbour_sum(finite)
    with np.errstate(invalid="ignore", over="ignore"):
        means = neighbour_sum(np.where(finite, pieces, 0)) / counts
        excess = pieces - means
    filled = pieces.copy()
    piece, y, x = np.nonzero(~finite & (counts > 0))
    for down, across in _LENDERS:
        loan = excess[piece, (y + down) % pieces.shape[1], (x + across) % pieces.shape[2]]
        filled[piece, y, x] = means[piece, y, x] + loan
        piece, y, x = (each[~np.isfinite(loan)] for each in (piece, y, x))
    return filled
