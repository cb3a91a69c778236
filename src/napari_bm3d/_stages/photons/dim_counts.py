"""Find the gain and offset of a channel in which many pixels have seen no photon.

Its flattest blocks are merely those that the photons missed, and a photon looks like a hot pixel.
But the empty pixels show the offset and the read noise, and the gain is the variance over the mean.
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

_DIMMEST, _MOST_BLOCKS = 0.3, 400  # the share of the blocks in which empty pixels are looked for
_OVER_READ_NOISE = 1.5  # times its variance: more than chance gives a block
_MOST_READ_NOISE = 0.5  # photons; with more, empty pixels make no peak of their own
_FEW_PHOTONS = 4
_MOST_SHIFT = 0.06  # photons, by which the offset may lie beside the empty pixels' peak
_RARE = 0.015  # of the pixels; a usable camera has fewer hot ones
# A block is a spot or an edge, or has a hot pixel, at so many times what photons would give.
_COARSE, _HOT = 6, 12
_SAME_GAIN = 1.6  # a line through zero holds if dim and brighter blocks agree within this factor
# Photons are points. Over this range in their spectrum, they are rather spots of a picture.
_WHITE, _BLURRED = 1.25, 3.0
# From the middle to the finest band, simulated counts fall by less than these factors: in the dim
# blocks, and in the whole image.
_CHOSEN_FALL, _WHOLE_FALL = 1.8, 2.7
_MIDDLE, _FINEST = (RADIUS >= 3) & (RADIUS < 5.5), RADIUS >= 7
_FINE = (RADIUS >= 5) / np.sum(RADIUS >= 5)
_LOW = ((RADIUS > 0) & (RADIUS < 2.5)) / np.sum((RADIUS > 0) & (RADIUS < 2.5))


def _empty_pixels(values: Matrix) -> tuple[float, float]:
    """Return the place of the histogram's peak, and its width on the side that photons spare."""
    values = np.sort(values)
    span = len(values) // 4
    widths = values[span:] - values[:-span]
    shortest = np.flatnonzero(widths == widths.min())
    offset = values[shortest[0] + span // 2]
    below = offset - values[: np.searchsorted(values, offset)]
    if len(below) < 0.02 * len(values):  # exact counts, but for a few dead pixels
        return float(offset), 0.0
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
    """Measure each axis at the high frequencies of the other, where the picture has no power."""
    square = powers.reshape(BLOCK_SIDE, BLOCK_SIDE) + 1e-9 * powers[1:].mean()
    down, across = square[:, BLOCK_SIDE // 2 :].mean(axis=1), square[BLOCK_SIDE // 2 :].mean(axis=0)
    return np.asarray(
        down[ROW_FREQUENCY] * across[COLUMN_FREQUENCY] / (down.mean() * across.mean())
    )


def _dark_level(pixels: Matrix, blocks: Blocks, around: Matrix) -> tuple[float, float] | None:
    """Return the offset and the read noise, or None if the dimmest blocks show no such thing."""
    varying = blocks.finite & ~blocks.constant
    dimmest = varying & (around <= np.quantile(around[varying], _DIMMEST))
    places = tuple(each[:: dimmest.sum() // _MOST_BLOCKS + 1] for each in np.nonzero(dimmest))
    values = pixels.swapaxes(2, 3)[places].ravel()
    offset, read = _empty_pixels(values)
    # Read noise has a Gaussian's lower tail, 2 % of it beyond this. Speckle ends short of that.
    limit = offset - 2.3 * read + (3 * blocks.rounding) ** 0.5
    tail = np.sum(values < limit) / max(np.sum(values < offset), 1)
    return None if read and tail < 0.007 else (offset, read)


def _agree(gains: Matrix) -> bool:
    return not len(gains) or bool(0 < gains.max() < _SAME_GAIN * gains.min())


def _false_light(light: Matrix, shot: Matrix, around: Matrix) -> float:
    """Return the light that has no shot noise, as after clipping, or zero if there is little."""
    order = np.argsort(around, kind="stable")
    (dim, dim_shot), (lit, lit_shot) = (
        (light[part].mean(), shot[part].mean()) for part in np.split(order, [2 * len(order) // 3])
    )
    if not (0 < 1.5 * dim < lit and 0 < 1.25 * dim_shot / dim < lit_shot / lit):
        return 0.0
    return float(dim - dim_shot * (lit - dim) / (lit_shot - dim_shot))


def _one_gain_holds(light: Matrix, shot: Matrix, around: Matrix, chosen: Flags) -> bool:
    """Compare the dimmer with the brighter blocks, and the pieces with each other."""
    order = np.argsort(around[chosen], kind="stable")
    lights, shots = light[chosen][order].cumsum(), shot[chosen][order].cumsum()
    ends = [np.searchsorted(np.maximum.accumulate(lights), lights[-1] / 3), -1]
    by_level = np.diff(shots[ends], prepend=0) / (np.diff(lights[ends], prepend=0) + 1e-200)
    in_pieces, lit = (np.sum(each, axis=(1, 2), where=chosen) for each in (shot, light))
    is_lit = lit > 5 * shots[-1] / lights[-1]  # 300 photons
    return _agree(by_level) and _agree(in_pieces[is_lit] / lit[is_lit])


def _looks_counted(photons: Matrix, variances: Matrix) -> bool:
    """Under hot pixels, lit blocks have less variance than photons give. Speckle has more."""
    lit, bright = photons > 0.1, photons > 2
    if lit.sum() > FEW_BLOCKS and np.median(variances[lit] / photons[lit]) < 0.5:
        return False
    if bright.sum() <= 2 * FEW_BLOCKS:
        return True
    brightest = photons > np.median(photons[bright])
    return bool(np.quantile(variances[brightest] / photons[brightest], 0.15) < 1.15)


def _are_faults(photons: Matrix, read: float, exposed: Flags) -> bool:
    """Tell whether the "photons" in some blocks are rather hot pixels.

    Then a picture lies under them, in steps far smaller than one, or they are rare and even.
    """
    lit, hit = (np.sum(photons > least, axis=(2, 4)) for least in (3.5 * read, 3.5 * read + 0.12))
    is_faint = exposed & (lit >= 8) & (photons.sum(axis=(2, 4)) < 0.15 * lit)
    if lit[is_faint].sum() > 0.1 * lit[exposed].sum():
        return True
    # Photons come where the neighbours have some too.
    own, around = hit[exposed], neighbour_mean(1.0 * hit, exposed)[exposed]
    pull = np.sum((own - own.mean()) * around) / (own.std() * around.std() + 1e-200)
    return bool(own.mean() < _RARE * BLOCK_SIDE**2 and pull < 4 * len(own) ** 0.5)


def _are_spots(chosen: Matrix, exposed: Matrix, read: float) -> bool:
    """Tell whether the blocks' mean power above the read noise falls as that of beads does."""

    def falls(powers: Matrix, factor: float) -> bool:
        excess = powers - read**2
        return bool(excess[_MIDDLE].mean() > factor * excess[_FINEST].mean())

    # Where photons add little to the read noise, that may be all the noise of an even background.
    is_faint = float(chosen @ _FINE) < (1 + _OVER_READ_NOISE) * read**2
    return falls(chosen, _CHOSEN_FALL) or (is_faint and falls(exposed, _WHOLE_FALL))


def measure_dim_counts(pixels: Matrix, blocks: Blocks) -> Law | None:
    """Return None unless the blocks, which `block_rows` gave as `pixels`, are such counts."""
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
    rough = float(np.median(shot[with_photons] / light[with_photons]))
    if read > _MOST_READ_NOISE * rough:
        return None
    exposed = blocks.finite & (light > -2 * read - 0.01 * rough)  # not padding
    chosen = (
        exposed
        & (around < _FEW_PHOTONS * rough)
        & (shot < _HOT * rough * np.maximum(around, 4 * rough / BLOCK_SIDE**2))
        & (blocks.powers @ _LOW <= _COARSE * energy)
    )
    count = np.sum(chosen & varying)
    if count < FEW_BLOCKS or min(light[chosen].sum(), shot[chosen].sum()) <= 0:
        return None
    shift = _false_light(light[chosen], shot[chosen], around[chosen])
    if shift * (light[chosen] - shift).mean() < _MOST_SHIFT * shot[chosen].mean():
        offset, light = offset + shift, light - shift
    gain = float(shot[chosen].sum() / light[chosen].sum())
    powers = blocks.powers[chosen].mean(axis=0)
    spectrum = _spectrum(powers)
    spread = np.ptp(np.log(spectrum)) - 8 / np.sqrt(count)  # less what chance gives
    if not (
        read < _MOST_READ_NOISE * gain
        and spread < np.log(_BLURRED)
        and _one_gain_holds(light, shot, around, chosen)
        and _looks_counted(light[varying] / gain, shot[varying] / gain**2)
    ):
        return None
    if read and _are_spots(powers, blocks.powers[exposed].mean(axis=0), read):
        return None
    if read and _are_faults((pixels - offset) / gain, read / gain, exposed):
        return None
    is_white = spread < np.log(_WHITE)
    scale = 1.0 if is_white else float(1 / (spectrum @ _FINE))
    law = Law(gain, read**2 - gain * offset, read, level=float(blocks.means[exposed].mean()))
    return law.times(scale)._replace(
        spectrum=None if is_white else spectrum.reshape(BLOCK_SIDE, BLOCK_SIDE)
    )
