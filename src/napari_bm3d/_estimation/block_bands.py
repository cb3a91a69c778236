"""The spectra of an image's 8 x 8 blocks, and the bands in which noise is told from texture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._noise import SPECTRUM_SIZE, dct_matrix
from .._simd import Flags, Matrix

SIDE = SPECTRUM_SIZE
DCT = dct_matrix(SIDE)
DOWN, ACROSS = np.indices((SIDE, SIDE)).reshape(2, -1)
#: The distance of each coefficient from the mean, in frequency.
RADIUS = np.hypot(DOWN, ACROSS)
WHITE = np.ones(SIDE**2)

# Where the low and the middle band end and the high one starts, as shares of the coefficients that
# show noise. For white noise, that is at the radii 2.5, 5 and 6.
_BAND_EDGES = np.array([[0, 7], [7, 21], [32, 63]]) / 63
# Under a tenth of the mean variance, a coefficient shows more rounding and leakage than noise.
_FAINT = 0.1
# Texture falls from the middle to the high band as from the low to the middle one, to this power,
# and at least to this share. Both are as in photographs without added noise.
_TEXTURE_BEND, _SLOWEST_FALL = 1.25, 0.35
_SLACK = 1.3  # what chance can make of the low band, in a cell of nine blocks


def block_rows(pieces: NDArray[Any], stride: int) -> NDArray[Any]:
    """View pieces (piece, y, x) as (piece, down, y, across, x): blocks that are `stride` apart."""
    windows = np.lib.stride_tricks.sliding_window_view(pieces, (SIDE, SIDE), (1, 2))
    return windows[:, ::stride, ::stride].swapaxes(2, 3)


def block_spectra(blocks: Matrix) -> Matrix:
    """Transform what `block_rows` returns into (piece, down, across, coefficient)."""
    count, down, _, across, _ = blocks.shape
    # Many small products: one large one would wake BLAS threads, which then spin beside ours.
    rows = (DCT @ blocks.reshape(count, down, SIDE, -1)).reshape(blocks.shape).swapaxes(2, 3)
    return np.asarray(rows.reshape(count, down, -1, SIDE) @ DCT.T).reshape(count, down, across, -1)


def bands(spectrum: Matrix) -> Matrix:
    """Return [coefficient, band]: weights that take this spectrum to one in each of three bands.

    They are the low, middle and high frequencies of those that the noise reaches.
    """
    weights = (RADIUS > 0) / (spectrum + _FAINT * spectrum[1:].mean())
    order = np.argsort(RADIUS, kind="stable")
    shown = (weights * spectrum)[order] / (weights @ spectrum)
    ends = np.cumsum(shown)[:, None]
    inside = np.minimum(ends, _BAND_EDGES[:, 1]) - np.maximum(
        ends - shown[:, None], _BAND_EDGES[:, 0]
    )
    shares = np.empty_like(inside)
    shares[order] = np.maximum(inside, 0) / inside.clip(0).sum(axis=0)
    return np.asarray(shares / spectrum[:, None])


WHITE_BANDS = bands(WHITE)


def noise_level(powers: Matrix) -> Matrix:
    """Return the noise in [..., band]: at most the weaker band, as texture only adds.

    From the high band comes off the texture that the other two predict for it.
    """
    low, middle, high = np.moveaxis(powers, -1, 0)
    level = high
    for _ in range(8):
        texture = np.maximum(middle - level, 0)
        fall = (texture / np.maximum(low - level, texture + 1e-200)) ** _TEXTURE_BEND
        level = np.maximum(high - np.minimum(fall, _SLOWEST_FALL) * texture, _SLOWEST_FALL * high)
    # Sharp detail under coarse noise raises the high band most.
    return np.asarray(np.minimum(level, _SLACK * np.minimum(low, middle)))


def neighbour_sum(grid: Matrix | Flags) -> Matrix:
    """Add up the eight neighbours of each block of (piece, down, across)."""
    padded = np.zeros((len(grid), grid.shape[1] + 2, grid.shape[2] + 2))
    padded[:, 1:-1, 1:-1] = grid
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return np.asarray(rows[..., :-2] + rows[..., 2:] + padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1])


def neighbour_mean(values: Matrix, usable: Flags) -> Matrix:
    """Average over the usable neighbours; a block that has none stands in for them."""
    counts, sums = neighbour_sum(usable), neighbour_sum(np.where(usable, values, 0))
    return np.asarray(np.where(counts > 0, sums / np.maximum(counts, 1), values))
