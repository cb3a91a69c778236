"""Estimate a noise model from a sample of an image."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .._findings import TooSmall
from .._noise import NoiseModel
from .._simd import Matrix
from .across_channels import measure_together
from .block_bands import SIDE, WHITE
from .doubts import warn_of_doubts
from .faults import suspected_faults, without_stripes
from .known import Known
from .marks import find_marks
from .one_channel import ChannelNoise, measure_channel
from .pixel_patterns import is_mosaic, mosaic_ceiling, sub_planes, without_repeats
from .wide_noise import binning_for, is_wide, with_coarse_part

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

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def channel(self, index: int, marks: Sequence[float] = ()) -> Matrix: ...

    def changes(self, index: int, marks: Sequence[float] = ()) -> Matrix | None:
        """Return what leads from the first few pieces to their next planes, if there are any."""


def _uneven(noises: list[ChannelNoise], sample: NoiseSample, *, is_shared: bool) -> str | None:
    """Channels that share their noise must agree; of others, one is enough."""
    within, between, _ = (np.all if is_shared else np.any)([n.unevenness for n in noises], axis=0)
    over_field = within or (between and not sample.has_whole_planes)
    if between and (sample.is_stack or sample.has_whole_planes):
        return "both" if over_field else "planes"
    return "field" if over_field else None


def _within_ceiling(pieces: Matrix, noise: ChannelNoise) -> ChannelNoise:
    """Bound the noise of a mosaic's sub-planes by what the whole shows."""
    means, powers = mosaic_ceiling(pieces)
    variances = noise.law.at(means)
    if not (variances > 0).any():
        return noise
    # The lower quartile of noise alone, in six coefficients, is 0.58.
    excess = np.quantile(powers[variances > 0] / variances[variances > 0], 0.25) / 0.58
    if excess > 0.8:
        return noise
    return ChannelNoise(noise.law.times(float(excess)), level=noise.level, is_negligible=False)


def _measure(
    pieces: Matrix, changes: Matrix | None, known: Known, *, may_be_mosaic: bool
) -> tuple[str | None, ChannelNoise, set[str]]:
    """Return a channel's pattern, its noise, and the faults that it seems to have."""
    pattern, planes = None, pieces
    if (originals := without_repeats(pieces)) is not None:
        pattern, planes, changes = "repeated", originals, None
    elif may_be_mosaic and is_mosaic(pieces):
        pattern, planes = "bayer", sub_planes(pieces)
        changes = None if changes is None else sub_planes(changes)
    if known.stripes is not None:
        planes = without_stripes(planes, known.stripes)
        changes = None if changes is None else without_stripes(changes, known.stripes)
    noise = measure_channel(planes, changes, known.assume, hot_pixels=known.hot_pixels)
    if pattern == "bayer":
        noise = _within_ceiling(pieces, noise)
    if noise.is_negligible:  # the lines and dots of a drawing are no faults
        return pattern, noise, set()
    mosaic = pieces if pattern == "bayer" else None
    return pattern, noise, suspected_faults(planes, mosaic, noise.law, noise.level, known)


def _measure_beside_marks(
    sample: NoiseSample, index: int, pieces: Matrix, known: Known
) -> tuple[tuple[float, ...], tuple[str | None, ChannelNoise, set[str]]]:
    def measure(own: Matrix, marks: tuple[float, ...]) -> tuple[str | None, ChannelNoise, set[str]]:
        changes = sample.changes(index, marks) if known.assume == "auto" else None
        return _measure(own, changes, known, may_be_mosaic=sample.channels == 1)

    marks, are_single = find_marks(pieces, sample.dtype)
    if marks and (originals := without_repeats(pieces)) is not None:  # any value makes a pile there
        marks, are_single = find_marks(originals, sample.dtype)
    if marks:
        with suppress(TooSmall):  # thin objects on a blank ground
            pattern, noise, faults = measure(sample.channel(index, marks), marks)
            hot = {"hot_pixels"} if are_single and not known.hot_pixels else set()
            return marks, (pattern, noise, faults | hot)
    return (), measure(pieces, ())


def estimate(sample: NoiseSample, known: Known) -> NoiseModel:
    noises: list[ChannelNoise] = []
    marks: list[tuple[float, ...]] = []
    suspected: set[str] = set()
    pattern, previous, repeats = None, None, 0
    for index in range(sample.channels):
        pieces = sample.channel(index)
        if previous is not None and np.array_equal(pieces, previous, equal_nan=True):
            noises.append(noises[-1])
            marks.append(marks[-1])
            repeats += 1
            continue
        previous = pieces
        found, (own, noise, faults) = _measure_beside_marks(sample, index, pieces, known)
        marks.append(found)
        pattern, suspected = own or pattern, suspected | faults
        # Only a colour needs its blocks again, and many channels' would fill the memory.
        noises.append(noise if sample.channels == 3 else replace(noise, flat=None))
    correlation = None
    if sample.channels == 3 and repeats == 2:
        correlation = np.ones((3, 3, SIDE, SIDE))
    elif sample.channels == 3:
        noises, correlation = measure_together(noises, known.assume)

    for index, noise in enumerate(noises):
        if pattern is None and is_wide(noise):
            noises[index] = with_coarse_part(noise, sample.channel(index, marks[index]))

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
        hot_pixels=known.hot_pixels,
        stripes=known.stripes,
        suspected=sorted(suspected),
        marks=marks,
    )
