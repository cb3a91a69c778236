"""Find the gain and offset of a channel in which many pixels have seen no photon.

The usual estimate fails there: the flattest blocks are merely those that the photons missed, and a
photon looks like a hot pixel. But the empty pixels show the offset and the read noise, and the gain
is the variance over the mean.

For each 8 x 8 block, `light` is its mean above the offset, `shot` is the power of its fine detail
beyond the read noise, and `around` is the mean of the neighbouring blocks.
"""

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

_DIMMEST = 0.3  # empty pixels are looked for in this dimmest share of the blocks
_MOST_BLOCKS = 400  # and in at most this many blocks
_OVER_READ_NOISE = 1.5  # a block has photons if they add this many times the read noise's variance
_MOST_READ_NOISE = 0.5  # photons; with more, empty pixels make no peak of their own
_FEW_PHOTONS = 4  # the gain is measured where neighbouring blocks have fewer photons per pixel
_MOST_SHIFT = 0.06  # the offset may lie up to this many photons above the empty pixels' peak
_MOST_HOT_SHARE = 0.015  # in a usable camera, a smaller share of the pixels is hot
# A block is a spot or an edge if its low frequencies have this many times its high ones' power.
_COARSE = 6
_HOT = 12  # a block with this many times the shot variance of its surroundings has a hot pixel
_SAME_GAIN = 1.6  # one gain holds if dim and brighter blocks agree within this factor
# Photons are points, so their spectrum is flat. These limit its highest value over its lowest.
_WHITE_RANGE = 1.25  # under this ratio, the noise counts as white
_BLURRED_RANGE = 3.0  # over this ratio, the "photons" are blurred spots of the specimen
# From the middle to the finest band, the power of simulated counts falls by less than these.
_CHOSEN_FALL = 1.8  # the factor for the dim blocks on which the gain is measured
_WHOLE_FALL = 2.7  # the factor for the whole image
# Masks of a block's DCT coefficients.
_MIDDLE, _FINEST = (RADIUS >= 3) & (RADIUS < 5.5), RADIUS >= 7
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
        read = np.sqrt(np.sum(np.minimum(near - offset, 0) ** 2) / max(np.sum(near < offset), 1))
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


def _dark_level(pixels: Matrix, blocks: Blocks, around: Matrix) -> tuple[float, float] | None:
    """Return the offset and the read noise, or None if the dimmest blocks have no empty pixels."""
    varying = blocks.finite & ~blocks.constant
    dimmest = varying & (around <= np.quantile(around[varying], _DIMMEST))
    places = tuple(index[:: dimmest.sum() // _MOST_BLOCKS + 1] for index in np.nonzero(dimmest))
    values = pixels.swapaxes(2, 3)[places].ravel()
    offset, read = _dark_peak(values)
    # Of the lower half of Gaussian read noise, 2 % lies below this limit, whose last term is half a
    # rounding step. Speckle has no such tail.
    limit = offset - 2.3 * read + (3 * blocks.rounding) ** 0.5
    tail = np.sum(values < limit) / max(np.sum(values < offset), 1)
    return None if read and tail < 0.007 else (offset, read)


def _agree(gains: Matrix) -> bool:
    return not len(gains) or bool(0 < gains.max() < _SAME_GAIN * gains.min())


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


def _one_gain_holds(light: Matrix, shot: Matrix, around: Matrix, chosen: Flags) -> bool:
    """Tell whether dimmer and brighter blocks give the same gain, and so do all sampled crops."""
    order = np.argsort(around[chosen], kind="stable")
    lights, shots = light[chosen][order].cumsum(), shot[chosen][order].cumsum()
    ends = [np.searchsorted(np.maximum.accumulate(lights), lights[-1] / 3), -1]
    by_level = np.diff(shots[ends], prepend=0) / (np.diff(lights[ends], prepend=0) + 1e-200)
    piece_shot, piece_light = (
        np.sum(values, axis=(1, 2), where=chosen) for values in (shot, light)
    )
    is_lit = piece_light > 5 * shots[-1] / lights[-1]  # about 300 photons, at 64 pixels a block
    return _agree(by_level) and _agree(piece_shot[is_lit] / piece_light[is_lit])


def _looks_poisson(photons: Matrix, variances: Matrix) -> bool:
    """Tell whether the blocks' variances are near their means, both in photons.

    If the "photons" are hot pixels, lit blocks have less variance than that. Speckle has more.
    """
    lit, bright = photons > 0.1, photons > 2
    if lit.sum() > FEW_BLOCKS and np.median(variances[lit] / photons[lit]) < 0.5:
        return False
    if bright.sum() <= 2 * FEW_BLOCKS:
        return True
    brightest = photons > np.median(photons[bright])
    return bool(np.quantile(variances[brightest] / photons[brightest], 0.15) < 1.15)


def _are_hot_pixels(photons: Matrix, read: float, exposed: Flags) -> bool:
    """Tell whether the supposed `photons` in the `exposed` blocks are in fact hot pixels.

    They are if an image lies under them, in steps far smaller than a photon, or if they are rare
    and do not cluster. `read` is the read noise in photons.
    """
    # Count each block's pixels that are above the read noise, and those clearly above it.
    lit, hit = (np.sum(photons > least, axis=(2, 4)) for least in (3.5 * read, 3.5 * read + 0.12))
    is_faint = exposed & (lit >= 8) & (photons.sum(axis=(2, 4)) < 0.15 * lit)
    if lit[is_faint].sum() > 0.1 * lit[exposed].sum():
        return True
    # Photons cluster: the counts of neighbouring blocks correlate.
    hits, around = hit[exposed], neighbour_mean(1.0 * hit, exposed)[exposed]
    clustering = np.sum((hits - hits.mean()) * around) / (hits.std() * around.std() + 1e-200)
    return bool(hits.mean() < _MOST_HOT_SHARE * BLOCK_SIDE**2 and clustering < 4 * len(hits) ** 0.5)


def _are_spots(chosen: Matrix, exposed: Matrix, read: float) -> bool:
    """Tell whether the power beyond the read noise falls with frequency, as that of beads does.

    `chosen` is the mean power spectrum of the dim blocks, and `exposed` that of all but padding.
    """

    def falls(powers: Matrix, factor: float) -> bool:
        excess = powers - read**2
        return bool(excess[_MIDDLE].mean() > factor * excess[_FINEST].mean())

    # If photons add little to it, the "read noise" may be all the noise of an even background.
    is_faint = float(chosen @ _FINE) < (1 + _OVER_READ_NOISE) * read**2
    return falls(chosen, _CHOSEN_FALL) or (is_faint and falls(exposed, _WHOLE_FALL))


def measure_dim_counts(pixels: Matrix, blocks: Blocks) -> Law | None:
    """Return the law of dim counts, or None for any other noise. `pixels` are from `block_rows`."""
    varying = blocks.finite & ~blocks.constant
    if varying.sum() < FEW_BLOCKS:
        return None
    around = neighbour_mean(blocks.means, blocks.finite)
    if (dark := _dark_level(pixels, blocks, around)) is None:
        return None
    offset, read = dark
    energy = blocks.powers @ _FINE
    light, around, shot = blocks.means - offset, around - offset, energy - read**2
    with_photons = varying & (shot > _OVER_READ_NOISE * read**2) & (light > 0)
    if with_photons.sum() < FEW_BLOCKS:
        return None
    with_photons &= around <= np.median(around[with_photons])
    rough_gain = float(np.median(shot[with_photons] / light[with_photons]))
    if read > _MOST_READ_NOISE * rough_gain:
        return None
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
    powers = blocks.powers[chosen].mean(axis=0)
    spectrum = _spectrum(powers)
    spread = np.ptp(np.log(spectrum)) - 8 / np.sqrt(count)  # less what chance gives
    if not (
        read < _MOST_READ_NOISE * gain
        and spread < np.log(_BLURRED_RANGE)
        and _one_gain_holds(light, shot, around, chosen)
        and _looks_poisson(light[varying] / gain, shot[varying] / gain**2)
    ):
        return None
    if read and _are_spots(powers, blocks.powers[exposed].mean(axis=0), read):
        return None
    if read and _are_hot_pixels((pixels - offset) / gain, read / gain, exposed):
        return None
    is_white = spread < np.log(_WHITE_RANGE)
    # The gain came from the high frequencies. Under correlated noise, scale it to all of them.
    scale = 1.0 if is_white else float(1 / (spectrum @ _FINE))
    law = Law(gain, read**2 - gain * offset, read, level=float(blocks.means[exposed].mean()))
    return law.times(scale)._replace(
        spectrum=None if is_white else spectrum.reshape(BLOCK_SIDE, BLOCK_SIDE)
    )
