"""Measure noise that is wider than a block at a coarser scale, where it fits in one.

At full size most of it lies in the blocks' means, which cannot be told from the picture.
"""

from dataclasses import replace

import numpy as np

from .._noise import MOST_BINNING, binned_density, pixel_covariances, power_density
from .._simd import Matrix
from .._unit_noise import binned
from .block_bands import ACROSS, DOWN, SIDE
from .flat_blocks import FlatBlocks
from .one_channel import ChannelNoise
from .readings import is_nearly_white, weigh_readings
from .sample_blocks import BLOCKS_FOR_SPECTRUM, measure_blocks

# Pixels that correlate by more than this share their noise. Binning fewer gains nothing.
_SHARED = 0.65
_PLAINLY_NOISE = 0.7  # at this scale the picture is most of what there is, so doubt must be small
_WIDE = 3  # pixels; narrower noise is measured well enough at full size


def binning_for(spectrum: Matrix) -> tuple[int, int]:
    """Return how many pixels along y and x share their noise."""
    lags = pixel_covariances(power_density(spectrum.reshape(SIDE, SIDE)), MOST_BINNING)
    down, across = (np.cumprod(each > _SHARED * lags[0, 0]).sum() for each in (lags[:, 0], lags[0]))
    return int(down), int(across)


def is_wide(noise: ChannelNoise) -> bool:
    if noise.spectrum is None or noise.alternatives is not None:
        return False
    return max(binning_for(noise.spectrum)) >= _WIDE


def with_coarse_part(noise: ChannelNoise, pieces: Matrix) -> ChannelNoise:
    """Raise the lowest frequencies until they explain the noise of the binned pieces."""
    assert noise.spectrum is not None
    binning = binning_for(noise.spectrum)
    with np.errstate(invalid="ignore", over="ignore"):
        small = binned(pieces, binning)
    if min(small.shape[1:]) < SIDE:
        return noise
    blocks = measure_blocks(small)
    if blocks.usable.sum() < BLOCKS_FOR_SPECTRUM:
        return noise
    variances = np.maximum(noise.law.at(blocks.means), 0.05 * noise.law.at(noise.level))
    flat = FlatBlocks(blocks, variances)
    reading = weigh_readings(flat, "auto")
    if reading.belief < _PLAINLY_NOISE and not is_nearly_white(flat.spectrum, flat):
        return noise
    measured = reading.spectrum.mean()

    # The means take all of a correction, and the coefficients next to them most of it.
    powers = np.ones(SIDE**2)
    for frequency, side in zip((DOWN, ACROSS), binning, strict=True):
        if side > 1:
            powers *= np.interp(frequency, [0, 1, 2], [1, 0.7, 0])
    spectrum = noise.spectrum
    for _ in range(3):
        explained = binned_density(power_density(spectrum.reshape(SIDE, SIDE)), binning).mean()
        spectrum = spectrum * max(measured / explained, 1) ** powers
    factor = float(spectrum.mean())
    return replace(noise, law=noise.law.times(factor), spectrum=spectrum / factor)
