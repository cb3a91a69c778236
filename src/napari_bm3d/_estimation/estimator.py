"""Estimate a noise model from a sample of an image."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arrays import Matrix
from .._findings import Finding, Kind, Setting, TooSmall
from .._noise import BLOCK_SIDE, WHITE, NoiseHints, NoiseModel
from .._stages import Unevenness, binning_for, find_marks, original_pixels, suspected_faults
from .across_channels import measure_together
from .channel_input import NoiseSample, are_equal, network_input
from .judging import is_a_crowd, judged
from .one_channel import ChannelNoise, measure_channel


def _uneven(noises: list[ChannelNoise], sample: NoiseSample, *, is_shared: bool) -> str | None:
    """Channels that share their noise must agree; of others, one is enough."""
    within, between = (np.all if is_shared else np.any)(
        [n.unevenness.matters for n in noises], axis=0
    )
    over_field = within or (between and not sample.has_whole_planes)
    if between and (sample.is_stack or sample.has_whole_planes):
        return "both" if over_field else "planes"
    return "field" if over_field else None


class _ChannelFindings(NamedTuple):
    noise: ChannelNoise
    pattern: str | None
    faults: set[str]
    marks: tuple[float, ...]


def _measure(
    sample: NoiseSample, index: int, pieces: Matrix, marks: tuple[float, ...], known: NoiseHints
) -> _ChannelFindings:
    view = network_input(sample, index, pieces, marks, known)
    noise, pattern, faults = measure_channel(view, known), view.pattern, set[str]()
    if known.assume == "auto" and is_a_crowd(noise):  # to denoise it would erase the whole sample
        noise = ChannelNoise(is_crowded=True)
    if pattern in ("bayer", "mosaic"):  # raw frames are even, and their detail looks like noise
        noise = replace(noise, unevenness=Unevenness())
    if not noise.is_negligible and pattern != "mosaic":  # lines and dots are no faults there
        mosaic = pieces if pattern == "bayer" else None
        faults = suspected_faults(
            view.pieces, mosaic, noise.law, known, is_counted=noise.is_counted
        )
    if sample.channels != 3:  # many channels' patches would fill the memory
        noise = replace(noise, seen=None)
    return _ChannelFindings(noise, pattern, faults, marks)


def _measure_beside_marks(
    sample: NoiseSample, index: int, pieces: Matrix, known: NoiseHints
) -> _ChannelFindings:
    marks, are_single = find_marks(pieces, sample.dtype)
    if marks and (originals := original_pixels(pieces)) is not None:  # any value makes a pile there
        marks, are_single = find_marks(originals, sample.dtype)
    if marks:
        with suppress(TooSmall):  # thin objects on a blank ground
            found = _measure(sample, index, sample.channel(index, marks), marks, known)
            hot = {"hot_pixels"} if are_single and not known.hot_pixels else set()
            return found._replace(faults=found.faults | hot)
    return _measure(sample, index, pieces, (), known)


def _check_plane_is_last(sample: NoiseSample) -> None:
    """A volume of (x, y, z) has planes that are too narrow, and two other axes that are not."""
    layout = sample.layout
    *_, second, _ = sorted([*layout.stack_shape, *layout.plane_shape])
    if min(layout.plane_shape) < BLOCK_SIDE <= second // 2:
        figures = {"shape": layout.shape, "plane": "{} x {}".format(*layout.plane_shape)}
        raise TooSmall(Finding(Kind.PLANE_NOT_LAST, figures, (Setting("channel_axis", -1),)))


def measure(sample: NoiseSample, known: NoiseHints) -> tuple[NoiseModel, list[ChannelNoise]]:
    """Return a model that has not been judged, and what was found in each channel.

    Grey that was saved as colour counts as one channel.
    """
    _check_plane_is_last(sample)
    channels: list[_ChannelFindings] = []
    previous, repeats = None, 0
    for index in range(sample.channels):
        pieces = sample.channel(index)
        is_repeat = previous is not None and are_equal(pieces, previous)
        channels.append(
            channels[-1] if is_repeat else _measure_beside_marks(sample, index, pieces, known)
        )
        previous, repeats = pieces, repeats + is_repeat
    noises, correlation = [each.noise for each in channels], None
    if is_grey := sample.channels == 3 and repeats == 2:
        correlation = np.ones((3, 3, BLOCK_SIDE, BLOCK_SIDE))
    elif sample.channels == 3:
        noises, correlation = measure_together(noises, known.assume)

    laws, white = [noise.law for noise in noises], WHITE.reshape(BLOCK_SIDE, BLOCK_SIDE)
    spectra = np.array([white if law.spectrum is None else law.spectrum for law in laws])
    is_white = all(law.spectrum is None for law in laws)
    model = NoiseModel(
        [law.gain for law in laws],
        [law.variance for law in laws],
        read_noise=[law.read_noise for law in laws],
        level=[law.level for law in laws],
        spectrum=None if is_white else spectra,
        correlation=correlation,
        curve=[law.curve for law in laws],
        uneven=_uneven(noises, sample, is_shared=correlation is not None),
        pattern=next((each.pattern for each in reversed(channels) if each.pattern), None),
        binning=(1, 1) if is_white else binning_for(spectra.mean(axis=0)),
        hot_pixels=known.hot_pixels,
        stripes=known.stripes,
        suspected=sorted(set().union(*(each.faults for each in channels))),
        marks=[each.marks for each in channels],
    )
    return model, noises[:1] if is_grey else noises


def estimate(sample: NoiseSample, known: NoiseHints) -> NoiseModel:
    return judged(*measure(sample, known), known.assume)
