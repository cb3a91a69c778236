"""Cut a sample of one channel into blocks, and find those that show its noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._simd import Flags, Matrix
from .block_bands import (
    ACROSS,
    DOWN,
    RADIUS,
    SIDE,
    block_rows,
    block_spectra,
    neighbour_mean,
    neighbour_sum,
)

# An odd step puts the blocks at every offset from JPEG's grid, whatever the crop. Wider ones bound
# the time for a large sample.
_STRIDES, _MOST_BLOCKS = (9, 11, 13), 6500
#: The fewest that give any estimate, and that give a spectrum and not only chance.
LEAST_BLOCKS, BLOCKS_FOR_SPECTRUM = 8, 96
#: Fewer blocks than this give a level to no better than a tenth.
FEW_BLOCKS = 24
# A hot pixel: noise alone never makes a block's fine detail this many times its neighbours'.
_SPIKE = 6
# With this share of its pixels at a limit, noise has lost a sixth of its variance.
_CLIPPED = 0.1
# Values whose squared step is over this share of the variance are counts of under 20 photons.
_COUNTED = 0.05
LARGEST = 1e60  # beyond it, powers of variances overflow
#: [coefficient, half]
HALVES = np.column_stack([(RADIUS > 0) & (parity == (DOWN + ACROSS) % 2) for parity in (0, 1)])
# Structure shows most at low frequencies.
_ROUGHNESS = HALVES / (4 + RADIUS[:, None] ** 2)


@dataclass(frozen=True)
class Blocks:
    """The blocks of one channel, as (piece, down, across)."""

    spectra: Matrix
    #: Whether each shows the noise: finite, and neither padding, clipped nor hit by a hot pixel.
    usable: Flags
    #: The variance that rounding to the values' step adds.
    rounding: float
    finite: Flags
    constant: Flags

    @cached_property
    def means(self) -> Matrix:
        return self.spectra[..., 0] / SIDE

    @cached_property
    def powers(self) -> Matrix:
        return self.spectra * self.spectra

    def roughness(self) -> Matrix:
        """Return [half, ...]: the structure in and around each block, seen without that half."""
        halves = np.moveaxis(self.powers @ _ROUGHNESS, -1, 0)
        return np.asarray(halves[::-1] + 0.5 * neighbour_mean(halves[0] + halves[1], self.usable))


def _without(usable: Flags, suspect: Flags) -> Flags:
    """Drop the suspect blocks, unless too few others are left."""
    rest = usable & ~suspect
    return rest if rest.sum() >= max(FEW_BLOCKS, 0.05 * usable.sum()) else usable


def _clipped(pixels: Matrix, lows: Matrix, highs: Matrix, usable: Flags, energy: Matrix) -> Flags:
    """Find regions that lie against a floor or a ceiling. A limit of zero photons is no clipping.

    Dropping each block that merely touches one would keep those whose noise happens to be weak.
    """
    shares = np.zeros(usable.shape)
    for ends, pick in ((lows, np.min), (highs, np.max)):
        limit = pick(ends[usable])
        touching = usable & (ends == limit)
        steps = abs(pixels.swapaxes(2, 3)[touching] - limit)
        if steps[steps > 0].min() ** 2 < _COUNTED * np.median(energy[touching]):
            shares[touching] += np.mean(steps == 0, axis=(1, 2))
    return np.asarray(shares + neighbour_mean(shares, usable) > 2 * _CLIPPED)


def _extremes(pixels: Matrix, pick: np.ufunc) -> Matrix:
    columns = pick.reduce(pixels, axis=2)
    return np.asarray(pick.reduce([columns[..., x] for x in range(SIDE)]))


def stride_for(pieces: Matrix) -> int:
    """Return the step between the blocks of a sample; those of a tiny one overlap."""
    if pieces.size < BLOCKS_FOR_SPECTRUM * SIDE**2:
        return SIDE - 1
    return next((s for s in _STRIDES if pieces.size < _MOST_BLOCKS * s**2), _STRIDES[-1])


def measure_blocks(pieces: Matrix) -> Blocks:
    """Cut pieces (piece, y, x) into blocks."""
    return blocks_of(block_rows(pieces, stride_for(pieces)))


def blocks_of(pixels: Matrix) -> Blocks:
    """Measure what `block_rows` returns."""
    pixels = np.ascontiguousarray(pixels)
    lows, highs = (_extremes(pixels, pick) for pick in (np.minimum, np.maximum))
    finite = (lows > -LARGEST) & (highs < LARGEST)
    if not finite.all():
        pixels = np.where(np.abs(pixels) < LARGEST, pixels, highs[finite].max(initial=0))
    spectra = block_spectra(pixels)
    fine = spectra[..., 4 * SIDE :]
    energy = np.einsum("...k,...k", fine, fine) / fine.shape[-1]
    constant = finite & (lows == highs)
    usable = finite & ~constant & (neighbour_sum(constant) == 0)
    if usable.any():
        usable = _without(usable, energy > _SPIKE * neighbour_mean(energy, usable))
        usable = _without(usable, _clipped(pixels, lows, highs, usable, energy))
    steps = np.diff(np.unique(pixels[:, :, 0, :, 0][usable]))
    rounding = float(steps.min()) ** 2 / 12 if len(steps) else 0.0
    return Blocks(spectra, usable, rounding, finite, constant)
