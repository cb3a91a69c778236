"""Estimate a noise model: measure each channel, then the colours together, and judge the result."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Marks, Matrix
from .._findings import Finding, Kind, Setting, TooSmall, collected_findings, warn
from .._noise import (
    BLOCK_SIDE,
    WHITE,
    NoiseHints,
    NoiseModel,
    coarse_table,
    laws_of,
    with_variances,
)
from .._stages import Unevenness, binning_for, find_marks, original_pixels, suspected_faults
from .across_channels import measure_together
from .channel_input import NetworkInput, NoiseSample, are_equal, network_input
from .judging import doubt_about, judged
from .one_channel import ChannelNoise, measure_channel


def _uneven(noises: list[ChannelNoise], sample: NoiseSample, *, is_shared: bool) -> str | None:
    """Choose the model's `uneven`, from how the noise varies within and between the pieces.

    One uneven channel is enough, unless the channels share their noise: then all must be uneven.
    """
    within, between = (np.all if is_shared else np.any)(
        [n.unevenness.exceeds_thresholds for n in noises], axis=0
    )
    # Pieces that are not whole planes lie at different places of the field.
    over_field = within or (between and not sample.has_whole_planes)
    if between and (sample.is_stack or sample.has_whole_planes):
        return "both" if over_field else "planes"
    return "field" if over_field else None


class _ChannelEstimate(NamedTuple):
    noise: ChannelNoise
    pattern: str | None
    #: The detector faults that the channel seems to have, as in `NoiseModel.suspected`.
    faults: set[str]
    #: The values that stand for "no measurement", such as 65535 in a detector's gaps.
    marks: Marks


def _measure(
    sample: NoiseSample, index: int, pieces: Matrix, marks: Marks, hints: NoiseHints
) -> _ChannelEstimate:
    prepared = network_input(sample, index, pieces, marks, hints)
    noise, pattern, faults = measure_channel(prepared, hints), prepared.pattern, set[str]()
    if pattern == "mosaic":  # a lattice of unequal spots looks like one, with much noise
        plain = measure_channel(NetworkInput(pieces), hints)
        if plain.law.variances(noise.law.level) < noise.law.variances(noise.law.level) / 2:
            noise, pattern = plain, None
    # A raw frame has even noise, but the detail in a mosaic would pass for uneven noise.
    if pattern in ("bayer", "mosaic"):
        noise = replace(noise, unevenness=Unevenness())
    if not noise.is_negligible and pattern != "mosaic":  # a wide mosaic would look like faults
        mosaic = pieces if pattern == "bayer" else None
        faults = suspected_faults(
            prepared.pieces, mosaic, noise.law, hints, is_counted=noise.is_counted
        )
    # Only `measure_together` needs the patches, and those of many channels would fill the memory.
    if sample.channels != 3:
        noise = replace(noise, measurement=None)
    return _ChannelEstimate(noise, pattern, faults, marks)


def _measure_without_marks(
    sample: NoiseSample, index: int, pieces: Matrix, hints: NoiseHints
) -> _ChannelEstimate:
    """Find the channel's no-data values, and measure its noise without those pixels."""
    marks, are_single = find_marks(pieces, sample.dtype)
    # Where pixels were repeated, any value is frequent enough to pass for a mark.
    if marks and (originals := original_pixels(pieces)) is not None:
        marks, are_single = find_marks(originals, sample.dtype)
    if marks:
        with suppress(TooSmall):  # thin objects on a blank background leave too few blocks
            channel = _measure(sample, index, sample.channel(index, marks), marks, hints)
            # Isolated marks are likely to be saturated hot pixels.
            hot = {"hot_pixels"} if are_single and not hints.hot_pixels else set()
            return channel._replace(faults=channel.faults | hot)
    return _measure(sample, index, pieces, (), hints)


def _check_plane_is_last(sample: NoiseSample) -> None:
    """Refuse what looks like (x, y, z): two long axes, yet planes under 8 pixels wide."""
    layout = sample.layout
    *_, second_longest, _ = sorted([*layout.stack_shape, *layout.plane_shape])
    if min(layout.plane_shape) < BLOCK_SIDE <= second_longest // 2:
        figures = {"shape": layout.shape, "plane": "{} x {}".format(*layout.plane_shape)}
        raise TooSmall(Finding(Kind.PLANE_NOT_LAST, figures, (Setting("channel_axis", -1),)))


def measure(sample: NoiseSample, hints: NoiseHints) -> tuple[NoiseModel, list[ChannelNoise]]:
    """Return the model as it is before `judged` sets its `caution`, and each channel's noise.

    If three channels are equal, as in a grey image saved as RGB, the list has only one entry.
    """
    _check_plane_is_last(sample)
    channels: list[_ChannelEstimate] = []
    previous, repeats = None, 0
    for index in range(sample.channels):
        pieces = sample.channel(index)
        is_repeat = previous is not None and are_equal(pieces, previous)
        channels.append(
            channels[-1] if is_repeat else _measure_without_marks(sample, index, pieces, hints)
        )
        previous, repeats = pieces, repeats + is_repeat
    noises, correlation = [channel.noise for channel in channels], None
    if is_grey := sample.channels == 3 and repeats == 2:
        correlation = np.ones((3, 3, BLOCK_SIDE, BLOCK_SIDE))
    elif sample.channels == 3:
        noises, correlation = measure_together(noises, hints.assume)

    laws, white = [noise.law for noise in noises], WHITE.reshape(BLOCK_SIDE, BLOCK_SIDE)
    spectra = np.array([white if law.spectrum is None else law.spectrum for law in laws])
    is_white = all(law.spectrum is None for law in laws)
    model = NoiseModel(
        [law.gain for law in laws],
        [law.variance for law in laws],
        read_noise=[law.read_noise for law in laws],
        level=[law.level for law in laws],
        spectrum=None if is_white else spectra,
        coarse=coarse_table(laws),
        correlation=correlation,
        curve=[law.curve for law in laws],
        uneven=_uneven(noises, sample, is_shared=correlation is not None),
        pattern=next((channel.pattern for channel in reversed(channels) if channel.pattern), None),
        binning=(1, 1) if is_white else binning_for(spectra.mean(axis=0)),
        hot_pixels=hints.hot_pixels,
        stripes=hints.stripes,
        suspected=sorted(set().union(*(channel.faults for channel in channels))),
        marks=[channel.marks for channel in channels],
    )
    return model, noises[:1] if is_grey else noises


def white_floor(model: NoiseModel, white: NoiseModel, channels: int) -> NoiseModel:
    """Return `white`, which was measured as if the noise were white, for the doubtful `model`."""
    pairs = zip(laws_of(model, channels), laws_of(white, channels), strict=True)
    return with_variances(white, [own if own.density is None else floor for own, floor in pairs])


def estimate(sample: NoiseSample, hints: NoiseHints) -> NoiseModel:
    model = judged(*measure(sample, hints), hints.assume)
    if model.unsure and model.spectrum is not None:
        # Erasing the sample is far worse than leaving noise, so in doubt only the white floor goes.
        with collected_findings():  # the doubt says it all
            white = estimate(sample, replace(hints, assume="white"))
        model = replace(white_floor(model, white, sample.channels), unsure=True)
    if model.unsure:
        warn(doubt_about(model))
    return model
