"""Cut an image into 8 x 8 blocks, take their DCT, and find the blocks fit for measuring noise.

The input is a stack of pieces (piece, y, x): equally large windows of one channel.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Matrix
from .spectra import SPECTRUM_SIZE, dct_matrix

BLOCK_SIDE = SPECTRUM_SIZE
DCT = dct_matrix(BLOCK_SIDE)
ROW_FREQUENCY, COLUMN_FREQUENCY = np.indices((BLOCK_SIDE, BLOCK_SIDE)).reshape(2, -1)
#: The radial frequency of each coefficient.
RADIUS = np.hypot(ROW_FREQUENCY, COLUMN_FREQUENCY)
#: The spectrum of white noise: every coefficient has the same variance.
WHITE = np.ones(BLOCK_SIDE**2)

# The start and end of the low, middle and high band, as fractions of the coefficients that carry
# noise, in order of frequency. For white noise, the inner edges are at the radii 2.5, 5 and 6.
_BAND_EDGES = np.array([[0, 7], [7, 21], [32, 63]]) / 63
# A coefficient under this fraction of the mean variance gets little weight in its band: it holds
# more rounding and leakage than noise.
_FAINT = 0.1
# In photographs without added noise, the power of texture falls from band to band as
# high / middle = (middle / low) ** exponent.
_TEXTURE_EXPONENT = 1.25
_SLOWEST_FALL = 0.35  # the largest high / middle, also as in such photographs
_SLACK = 1.3  # the factor by which chance can lower the low band's mean over nine blocks


def block_rows(pieces: NDArray[Any], stride: int) -> NDArray[Any]:
    """View pieces (piece, y, x) as (piece, down, y, across, x): blocks that are `stride` apart."""
    windows = np.lib.stride_tricks.sliding_window_view(pieces, (BLOCK_SIDE, BLOCK_SIDE), (1, 2))
    return windows[:, ::stride, ::stride].swapaxes(2, 3)


def block_spectra(blocks: Matrix) -> Matrix:
    """Transform what `block_rows` returns into (piece, down, across, coefficient)."""
    count, down, _, across, _ = blocks.shape
    # Many small products: one large one would wake BLAS threads, which then spin beside ours.
    rows = (DCT @ blocks.reshape(count, down, BLOCK_SIDE, -1)).reshape(blocks.shape).swapaxes(2, 3)
    return np.asarray(rows.reshape(count, down, -1, BLOCK_SIDE) @ DCT.T).reshape(
        count, down, across, -1
    )


def bands(spectrum: Matrix) -> Matrix:
    """Return [coefficient, band]: weights that average powers, relative to `spectrum`, by band.

    The three bands are the low, middle and high frequencies among those that carry noise.
    """
    weights = (RADIUS > 0) / (spectrum + _FAINT * spectrum[1:].mean())
    order = np.argsort(RADIUS, kind="stable")
    fractions = (weights * spectrum)[order] / (weights @ spectrum)
    ends = np.cumsum(fractions)[:, None]
    inside = np.minimum(ends, _BAND_EDGES[:, 1]) - np.maximum(
        ends - fractions[:, None], _BAND_EDGES[:, 0]
    )
    shares = np.empty_like(inside)
    shares[order] = np.maximum(inside, 0) / inside.clip(0).sum(axis=0)
    return np.asarray(shares / spectrum[:, None])


WHITE_BANDS = bands(WHITE)


def noise_variance(powers: Matrix) -> Matrix:
    """Estimate the noise variance from powers [..., band].

    The estimate is the high band's power, less the texture that the low and middle bands predict
    there. Texture only adds power, so the estimate is capped a little above the weaker of the two.
    """
    low, middle, high = np.moveaxis(powers, -1, 0)
    level = high
    for _ in range(8):  # the texture is the power above the noise, so iterate to a fixed point
        texture = np.maximum(middle - level, 0)
        fall = (texture / np.maximum(low - level, texture + 1e-200)) ** _TEXTURE_EXPONENT
        level = np.maximum(high - np.minimum(fall, _SLOWEST_FALL) * texture, _SLOWEST_FALL * high)
    # The cap matters for sharp detail under coarse noise, which raises the high band most.
    return np.asarray(np.minimum(level, _SLACK * np.minimum(low, middle)))


def neighbour_sum(grid: Matrix | Flags) -> Matrix:
    """Add up the eight neighbours of each block of (piece, down, across)."""
    padded = np.zeros((len(grid), grid.shape[1] + 2, grid.shape[2] + 2))
    padded[:, 1:-1, 1:-1] = grid
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return np.asarray(rows[..., :-2] + rows[..., 2:] + padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1])


def neighbour_mean(values: Matrix, usable: Flags) -> Matrix:
    """Average over the usable neighbours; a block that has none keeps its value."""
    counts, sums = neighbour_sum(usable), neighbour_sum(np.where(usable, values, 0))
    return np.asarray(np.where(counts > 0, sums / np.maximum(counts, 1), values))


# An odd stride puts the blocks at every offset from JPEG's grid, whatever the crop.
_STRIDES = 9, 11, 13
_MOST_BLOCKS = 6500  # a sample that would give more blocks gets the next stride, to save time
#: The fewest blocks for any estimate.
LEAST_BLOCKS = 8
#: The fewest blocks for a spectrum that is more than sampling error.
BLOCKS_FOR_SPECTRUM = 96
#: Fewer blocks than this give the noise level to no better than 10 %.
FEW_BLOCKS = 24
# A block with this many times its neighbours' high-frequency power has a hot pixel, not just noise.
_HOT_PIXEL_RATIO = 6
# A region with this fraction of its pixels clipped has lost a sixth of its noise variance.
_CLIPPED_SHARE = 0.1
# If the squared step between values is over this fraction of the variance, the values are counts
# of under 20 photons.
_PHOTON_STEP = 0.05
LARGEST_VALUE = 1e60  # larger pixel values count as not finite: powers of their variances overflow
# [coefficient, half]: the AC coefficients, split like a chessboard.
_HALVES = np.column_stack(
    [(RADIUS > 0) & (parity == (ROW_FREQUENCY + COLUMN_FREQUENCY) % 2) for parity in (0, 1)]
)
# Structure shows most at low frequencies.
_ROUGHNESS_WEIGHTS = _HALVES / (4 + RADIUS[:, None] ** 2)


@dataclass(frozen=True)
class Blocks:
    """The blocks of one channel, as (piece, down, across)."""

    #: The DCT of each block, with the coefficients along a last axis.
    spectra: Matrix
    #: Fit for measuring noise: finite, and neither padding, clipped nor hit by a hot pixel.
    usable: Flags
    #: The variance of quantisation: step ** 2 / 12, for the smallest step between pixel values.
    rounding: float
    finite: Flags
    constant: Flags

    @cached_property
    def means(self) -> Matrix:
        return self.spectra[..., 0] / BLOCK_SIDE

    @cached_property
    def powers(self) -> Matrix:
        return self.spectra * self.spectra

    def roughness(self) -> Matrix:
        """Return [half, piece, down, across]: how much structure is in and around each block.

        The coefficients are split into two halves. Each half is scored by the low-frequency power
        of the other half and of the neighbouring blocks, so that its own noise has no say.
        """
        halves = np.moveaxis(self.powers @ _ROUGHNESS_WEIGHTS, -1, 0)
        return np.asarray(halves[::-1] + 0.5 * neighbour_mean(halves[0] + halves[1], self.usable))


def _drop_suspects(usable: Flags, suspect: Flags) -> Flags:
    """Drop the suspect blocks, unless too few others are left."""
    others = usable & ~suspect
    return others if others.sum() >= max(FEW_BLOCKS, 0.05 * usable.sum()) else usable


def _clipped(pixels: Matrix, lows: Matrix, highs: Matrix, usable: Flags, energy: Matrix) -> Flags:
    """Flag regions clipped at the lowest or highest value. Counts of zero photons are not clipped.

    Dropping every block that merely touches a limit would favour the blocks that have weak noise.
    """
    shares = np.zeros(usable.shape)
    for ends, pick in ((lows, np.min), (highs, np.max)):
        limit = pick(ends[usable])
        touching = usable & (ends == limit)
        steps = abs(pixels.swapaxes(2, 3)[touching] - limit)
        if steps[steps > 0].min() ** 2 < _PHOTON_STEP * np.median(energy[touching]):
            shares[touching] += np.mean(steps == 0, axis=(1, 2))
    return np.asarray(shares + neighbour_mean(shares, usable) > 2 * _CLIPPED_SHARE)


def _extremes(pixels: Matrix, pick: np.ufunc) -> Matrix:
    """Return each block's minimum or maximum."""
    columns = pick.reduce(pixels, axis=2)
    return np.asarray(pick.reduce([columns[..., x] for x in range(BLOCK_SIDE)]))


def stride_for(pieces: Matrix) -> int:
    """Return the stride between the blocks of a sample. In a tiny sample, blocks overlap."""
    if pieces.size < BLOCKS_FOR_SPECTRUM * BLOCK_SIDE**2:
        return BLOCK_SIDE - 1
    return next((s for s in _STRIDES if pieces.size < _MOST_BLOCKS * s**2), _STRIDES[-1])


def measure_blocks(pieces: Matrix) -> Blocks:
    """Cut pieces (piece, y, x) into blocks, and measure them."""
    return blocks_of(block_rows(pieces, stride_for(pieces)))


def blocks_of(pixels: Matrix) -> Blocks:
    """Measure the blocks that `block_rows` returns."""
    pixels = np.ascontiguousarray(pixels)
    lows, highs = (_extremes(pixels, pick) for pick in (np.minimum, np.maximum))
    finite = (lows > -LARGEST_VALUE) & (highs < LARGEST_VALUE)
    if not finite.all():
        pixels = np.where(np.abs(pixels) < LARGEST_VALUE, pixels, highs[finite].max(initial=0))
    spectra = block_spectra(pixels)
    fine = spectra[..., 4 * BLOCK_SIDE :]  # the upper half of the vertical frequencies
    energy = np.einsum("...k,...k", fine, fine) / fine.shape[-1]
    constant = finite & (lows == highs)
    # A constant block is taken for padding, which may reach into its neighbours.
    usable = finite & ~constant & (neighbour_sum(constant) == 0)
    if usable.any():
        usable = _drop_suspects(usable, energy > _HOT_PIXEL_RATIO * neighbour_mean(energy, usable))
        usable = _drop_suspects(usable, _clipped(pixels, lows, highs, usable, energy))
    steps = np.diff(np.unique(pixels[:, :, 0, :, 0][usable]))
    rounding = float(steps.min()) ** 2 / 12 if len(steps) else 0.0
    return Blocks(spectra, usable, rounding, finite, constant)
