"""Estimate a noise model from a sample of an image."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from .._noise import NoiseModel
from .._simd import Matrix
from .across_channels import measure_together
from .block_bands import SIDE, WHITE
from .doubts import warn_of_doubts
from .one_channel import ChannelNoise, measure_channel
from .pixel_patterns import is_mosaic, mosaic_ceiling, sub_planes, without_repeats
from .wide_noise import binning_for, is_wide, with_coarse_part

ASSUMPTIONS = "auto", "white", "correlated"
# The binned pass removes some of the blotches that the caution is for. Set on real photographs.
_BINNED_CAUTION = 0.55


class NoiseSample(Protocol):
    """Pieces of an image, as (piece, y, x)."""

    @property
    def channels(self) -> int: ...

    @property
    def has_whole_planes(self) -> bool: ...

    @property
    def is_stack(self) -> bool: ...

    def channel(self, index: int) -> Matrix: ...

    def changes(self, index: int) -> Matrix | None:
        """Return what leads from the first few pieces to their next planes, if there are any."""


def _uneven(noises: list[ChannelNoise], sample: NoiseSample, *, is_shared: bool) -> str | None:
    """Channels that share their noise must agree; of others, one is enough."""
    within, between, _ = (np.all if is_shared else np.any)([n.unevenness for n in noises], axis=0)
    over_field = within or (between and not sample.has_whole_planes)
    if between and (sample.is_stack or sample.has_whole_planes):
        return "both" if over_field else "planes"
    return "field" if over_field else None


def _measure_mosaic(pieces: Matrix, changes: Matrix | None, assume: str) -> ChannelNoise:
    noise = measure_channel(
        sub_planes(pieces), None if changes is None else sub_planes(changes), assume
    )
    means, powers = mosaic_ceiling(pieces)
    variances = noise.law.at(means)
    if not (variances > 0).any():
        return noise
    # The lower quartile of noise alone, in six coefficients, is 0.58.
    excess = np.quantile(powers[variances > 0] / variances[variances > 0], 0.25) / 0.58
    if excess > 0.8:
        return noise
    return ChannelNoise(noise.law.times(float(excess)), level=noise.level, is_negligible=False)


def estimate(sample: NoiseSample, assume: str) -> NoiseModel:
    noises: list[ChannelNoise] = []
    pattern, previous, repeats = None, None, 0
    for index in range(sample.channels):
        pieces, changes = sample.channel(index), sample.changes(index)
        if previous is not None and np.array_equal(pieces, previous, equal_nan=True):
            noises.append(noises[-1])
            repeats += 1
            continue
        previous = pieces
        if (originals := without_repeats(pieces)) is not None:
            pattern, noise = "repeated", measure_channel(originals, None, assume)
        elif sample.channels == 1 and is_mosaic(pieces):
            pattern, noise = "bayer", _measure_mosaic(pieces, changes, assume)
        else:
            noise = measure_channel(pieces, changes, assume)
        # Only a colour needs its blocks again, and many channels' would fill the memory.
        noises.append(noise if sample.channels == 3 else replace(noise, flat=None))
    correlation = None
    if sample.channels == 3 and repeats == 2:
        correlation = np.ones((3, 3, SIDE, SIDE))
    elif sample.channels == 3:
        noises, correlation = measure_together(noises, assume)

    for index, noise in enumerate(noises):
        if pattern is None and is_wide(noise):
            noises[index] = with_coarse_part(noise, sample.channel(index))

    spectra = np.array([WHITE if noise.spectrum is None else noise.spectrum for noise in noises])
    is_white = all(noise.spectrum is None for noise in noises)
    binning = (1, 1) if is_white else binning_for(spectra.mean(axis=0))
    caution = float(np.median([noise.caution for noise in noises]))
    if min(binning) > 1:
        caution **= _BINNED_CAUTION
    uneven = _uneven(noises, sample, is_shared=correlation is not None)
    laws = [noise.law for noise in noises]
    return NoiseModel(
        [law.gain for law in laws],
        [law.constant for law in laws],
        read_noise=[noise.read_noise for noise in noises],
        level=[noise.level for noise in noises],
        spectrum=None if is_white else spectra.reshape(-1, SIDE, SIDE),
        correlation=correlation,
        curve=[law.points for law in laws],
        uneven=uneven,
        pattern=pattern,
        binning=binning,
        caution=caution,
        unsure=warn_of_doubts(noises, uneven),
    )
