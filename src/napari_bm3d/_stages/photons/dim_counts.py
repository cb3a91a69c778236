"""Find the gain and offset of a channel in which many pixels have seen no photon.

The usual estimate fails there: the flattest blocks are merely those that the photons missed, and a
photon looks like a hot pixel. But the empty pixels show the offset and the read noise, and the gain
is the variance over the mean.

For each 8 x 8 block, `light` is its mean above the offset, `shot` is the power of its fine detail
beyond the read noise, and `around` is the mean of the neighbouring blocks.
"""

from itertools import product

import numpy as np

from ..._arrays import Flags, Matrix
from ..._noise import (
    BLOCK_SIDE,
    COLUMN_FREQUENCY,
    FEW_BLOCKS,
    RADIUS,
    ROW_FREQUENCY,
    Blocks,
    Law,
    neighbour_mean,
)
from ..._simd import binned

_DIMMEST = 0.3  # empty pixels are looked for in this dimmest share of the blocks
_MOST_BLOCKS = 400  # and in at most this many blocks
_OVER_READ_NOISE = 1.5  # a block has photons if they add this many times the read noise's variance
_FEW_PHOTONS = 4  # the gain is measured where neighbouring blocks have fewer photons per pixel
_MOST_SHIFT = 0.06  # the offset may lie up to this many photons above the empty pixels' peak
# A block is a spot or an edge if its low frequencies have this many times its high ones' power.
_COARSE = 6
_HOT = 12  # a block with this many times the shot variance of its surroundings has a hot pixel
_WHITE_RANGE = 1.25  # noise is white if its spectrum's highest over its lowest value is under this
_SPARSE = 0.1  # points lie on a ground if they fill less than this share of it
_CLEAR = 5  # sigmas by which a point stands out from the ground, or a clump from chance
_EXPONENTIAL = 0.04  # Kolmogorov distance; a few hundred photons come this near to their law
_SCALES = 2, 8, 32  # pixels; the sides of the squares in which points are counted
# Weights that average a block's powers over its high frequencies, and over its low ones.
_FINE = (RADIUS >= 5) / np.sum(RADIUS >= 5)
_LOW = ((RADIUS > 0) & (RADIUS < 2.5)) / np.sum((RADIUS > 0) & (RADIUS < 2.5))


def _dark_peak(values: Matrix) -> tuple[float, float]:
    """Return the histogram's mode, and the sigma of its lower side, which photons do not reach."""
    values = np.sort(values)
    # Start from the middle of the narrowest interval that holds a quarter of the values.
    span = len(values) // 4
    widths = values[span:] - values[:-span]
    shortest = np.flatnonzero(widths == widths.min())
    offset = values[shortest[0] + span // 2]
    below = offset - values[: np.searchsorted(values, offset)]
    if len(below) < 0.02 * len(values):  # exact counts, but for a few dead pixels
        return float(offset), 0.0
    # Refine both by mean shift. The median absolute value of a Gaussian is 0.6745 sigmas.
    read = 0.0
    for _ in range(6):
        read = read or np.median(below) / 0.6745
        near = values[slice(*np.searchsorted(values, [offset - 3.5 * read, offset + 3.5 * read]))]
        weights = np.exp(-0.5 * ((near - offset) / read) ** 2)
        offset = np.sum(weights * near) / weights.sum()
        under = near[: np.searchsorted(near, offset)] - offset
        read = np.sqrt(np.square(under).sum() / max(len(under), 1))
        if not read:
            break
    return float(offset), float(read)


def _spectrum(powers: Matrix) -> Matrix:
    """Return the noise's spectrum, as the product of one along y and one along x.

    Each is measured at the high frequencies of the other axis, where the signal has no power.
    """
    square = powers.reshape(BLOCK_SIDE, BLOCK_SIDE) + 1e-9 * powers[1:].mean()
    down, across = square[:, BLOCK_SIDE // 2 :].mean(axis=1), square[BLOCK_SIDE // 2 :].mean(axis=0)
    return np.asarray(
        down[ROW_FREQUENCY] * across[COLUMN_FREQUENCY] / (down.mean() * across.mean())
    )


def _dark_level(pixels: Matrix, blocks: Blocks, around: Matrix) -> tuple[float, float]:
    """Return the offset and the read noise, from the empty pixels of the dimmest blocks."""
    varying = blocks.finite & ~blocks.constant
    dimmest = varying & (around <= np.quantile(around[varying], _DIMMEST))
    places = tuple(index[:: dimmest.sum() // _MOST_BLOCKS + 1] for index in np.nonzero(dimmest))
    return _dark_peak(pixels.swapaxes(2, 3)[places].ravel())


def _noiseless_offset(light: Matrix, shot: Matrix, around: Matrix) -> float:
    """Return the part of the signal that has no shot noise, as after clipping, or 0 if small.

    It is where the line through the dimmer and the brighter blocks reaches a shot variance of zero.
    """
    order = np.argsort(around, kind="stable")
    (dim, dim_shot), (lit, lit_shot) = (
        (light[indices].mean(), shot[indices].mean())
        for indices in np.split(order, [2 * len(order) // 3])
    )
    if not (0 < 1.5 * dim < lit and 0 < 1.25 * dim_shot / dim < lit_shot / lit):
        return 0.0
    return float(dim - dim_shot * (lit - dim) / (lit_shot - dim_shot))


def _is_even(flags: Flags) -> bool:
    """Tell whether flags (piece, y, x) are scattered as evenly as chance would, at all scales."""
    share = flags.mean()
    for side, by_piece in product(_SCALES, (flags, flags.mean(axis=0, keepdims=True))):
        means = binned(by_piece.astype(float), (side, side))
        expected = share * (1 - share) * len(by_piece) / (len(flags) * side**2)
        if means.size and (means.var() / expected - 1) * (means.size / 2) ** 0.5 > _CLEAR:
            return False
    return True


def _are_counts(heights: Matrix, read: float) -> bool:
    """Tell whether the heights are one step or several, as where photons have coincided."""
    steps = heights / (step := np.median(heights))
    are_whole = np.quantile(abs(steps - steps.round()), 0.9) <= min(3 * read / step + 1e-6, 0.25)
    return bool(are_whole and np.any(steps > 1.5))


def _are_multiplied(excess: Matrix) -> bool:
    """Tell whether heights over a limit are exponential, as an EMCCD makes those of photons."""
    expected = 1 - np.exp(-np.sort(excess) / excess.mean())
    distance = abs(expected - np.linspace(0, 1, len(excess))).max()
    return bool(distance < _EXPONENTIAL)


def ground_of_even_points(pieces: Matrix) -> Law | None:
    """Return the ground's noise, if the image is nothing but single pixels, evenly scattered on it.

    They may be photons, or the sample. Unless their heights prove them photons, they stay: as noise
    they would leave an even field, so there is little to gain.
    """
    values = pieces.flat[:: pieces.size // (_MOST_BLOCKS * BLOCK_SIDE**2) | 1]
    offset, read = _dark_peak(values := values[np.isfinite(values)])
    limit = offset + _CLEAR * read
    # Any histogram has a tail. Here the ground is as narrow as its peak, and points hold the rest.
    ground = values[values <= limit].var()
    if ground > 2 * read**2 or values.var() <= 2 * ground:
        return None
    is_point = pieces > limit
    if (
        is_point.mean() > _SPARSE
        or _are_counts(pieces[is_point] - offset, read)
        or _are_multiplied(pieces[is_point] - limit)
        or not _is_even(is_point)
    ):
        return None
    return Law(0, read**2, level=offset)


def measure_dim_counts(pixels: Matrix, blocks: Blocks) -> Law | None:
    """Return the law of dim counts, if enough blocks show it. `pixels` are from `block_rows`."""
    varying = blocks.finite & ~blocks.constant
    if varying.sum() < FEW_BLOCKS:
        return None
    around = neighbour_mean(blocks.means, blocks.finite)
    offset, read = _dark_level(pixels, blocks, around)
    energy = blocks.powers @ _FINE
    light, around, shot = blocks.means - offset, around - offset, energy - read**2
    with_photons = varying & (shot > _OVER_READ_NOISE * read**2) & (light > 0)
    if with_photons.sum() < FEW_BLOCKS:
        return None
    with_photons &= around <= np.median(around[with_photons])
    rough_gain = float(np.median(shot[with_photons] / light[with_photons]))
    exposed = blocks.finite & (light > -2 * read - 0.01 * rough_gain)  # not padding
    chosen = (
        exposed
        & (around < _FEW_PHOTONS * rough_gain)
        & (shot < _HOT * rough_gain * np.maximum(around, 4 * rough_gain / BLOCK_SIDE**2))
        & (blocks.powers @ _LOW <= _COARSE * energy)
    )
    count = np.sum(chosen & varying)
    if count < FEW_BLOCKS or min(light[chosen].sum(), shot[chosen].sum()) <= 0:
        return None
    shift = _noiseless_offset(light[chosen], shot[chosen], around[chosen])
    if shift * (light[chosen] - shift).mean() < _MOST_SHIFT * shot[chosen].mean():
        offset, light = offset + shift, light - shift
    gain = float(shot[chosen].sum() / light[chosen].sum())
    spectrum = _spectrum(blocks.powers[chosen].mean(axis=0))
    spread = np.ptp(np.log(spectrum)) - 8 / np.sqrt(count)  # less what chance gives
    is_white = spread < np.log(_WHITE_RANGE)
    # The gain came from the high frequencies. Under correlated noise, scale it to all of them.
    scale = 1.0 if is_white else float(1 / (spectrum @ _FINE))
    law = Law(gain, read**2 - gain * offset, read, level=float(blocks.means[exposed].mean()))
    return law.times(scale)._replace(
        spectrum=None if is_white else spectrum.reshape(BLOCK_SIDE, BLOCK_SIDE)
    )
