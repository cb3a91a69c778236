"""Run every probe on the parts of an image, and gather what they find."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Matrix
from .._findings import Finding, Kind, Setting
from .._noise import NoiseModel, unit_noise
from .._pipeline import Sample
from . import residual
from .added_spots import Rows, kept_of_spots, pitch_for
from .misfit import misfits, wrong_strength
from .trials import Denoiser, Trial, choose_parts

# How much noise survives: add a little, and see how much of that comes through.
# This is the denoiser's divergence (Ramani, Blu and Unser 2008). For a filter that does as well as
# it can, it is the share of the noise's variance that stays in the result.

_ADDED = 0.1  # of sigma
_SEED = 0xB3D_0001  # no simulation is likely to have drawn its own noise with it


def noise_left(trials: Sequence[Trial], noise: NoiseModel) -> tuple[float, ...]:
    """Return each channel's share of the standard deviation."""
    rng, sums = np.random.default_rng(_SEED), np.zeros((2, len(trials[0].laws)))
    correlation = None if noise.correlation is None else np.mean(noise.correlation, axis=(2, 3))
    for trial in trials:
        draws = unit_noise(trial.raw.shape, trial.laws, rng, correlation)
        added, change = trial.answer_to(_ADDED * (draws * trial.sigmas))
        sums += [np.einsum("zcyx,zcyx->c", added, each) for each in (change, added)]
    shares = np.divide(sums[0], sums[1], out=np.ones(sums.shape[1]), where=sums[1] > 0)
    return tuple(np.sqrt(shares.clip(0, 1)).tolist())


_SHOWN_CHANNELS = 6


class Concern(NamedTuple):
    finding: Finding
    #: None is the whole image.
    channel: int | None = None


class Probed(NamedTuple):
    noise_left: tuple[float, ...]
    spots: Rows
    events: Rows | None
    residual: tuple[float, ...]
    has_structure: tuple[bool, ...]
    concerns: tuple[Concern, ...]
    spot_size: float
    #: The number of parts, and the planes, rows and columns of each.
    extent: tuple[int, int, int, int]
    #: [channel, picture, y, x]: a plane before and after, and its residual in sigmas.
    pictures: Matrix


def conserving(spot_size: float) -> Setting:
    """Return the setting that keeps the light of such spots."""
    return Setting("conserve", math.ceil(6 * spot_size))


def _of_the_noise(sample: Sample, given: NoiseModel, found: NoiseModel | None) -> list[Concern]:
    unfit = misfits(sample, given, found)
    concerns = [Concern(finding, channel) for channel, finding in unfit.items()]
    strength = wrong_strength(given)
    return concerns if strength is None else [*concerns, Concern(strength)]


def probe(
    sample: Sample,
    denoiser: Denoiser,
    axis: int | None,
    noises: tuple[NoiseModel, NoiseModel | None],
    spot_size: float,
) -> Probed:
    """`noises` are the denoiser's, and the estimate. Along `axis`, it uses neighbouring planes."""
    (given, found), pitch = noises, pitch_for(spot_size)
    if min(sample.layout.plane_shape) < pitch + 2:
        raise ValueError(
            "The image's planes of {} x {} pixels are too small for test spots of this size, which "
            "need {} each way. Assess a larger part.".format(*sample.layout.plane_shape, pitch + 2)
        )
    concerns = _of_the_noise(sample, given, found)
    true = found if found is not None and any(found.sigma) else given
    trials = [Trial(*part, denoiser, true) for part in choose_parts(sample, axis, 3 * pitch)]
    spots = kept_of_spots(trials, spot_size, are_brief=False)
    events = None
    if sample.is_stack:
        events = spots if axis is None else kept_of_spots(trials, spot_size, are_brief=True)

    channels, faint = range(sample.channels), residual.faint_beside_others(trials)
    has_structure = tuple(residual.holds_structure(trials, channel) for channel in channels)
    conserve = conserving(spot_size)
    for channel in channels:
        if has_structure[channel]:
            remedy = Setting("strength", 0.7), Setting("assume", "white")
            concerns.append(Concern(Finding(Kind.STRUCTURE_REMOVED, remedy=remedy), channel))
        if residual.loses_spots(trials, channel, spot_size):
            concerns.append(Concern(Finding(Kind.FAINT_SPOTS, remedy=(conserve,)), channel))
        elif channel in faint:
            concerns.append(Concern(Finding(Kind.FAINT_CHANNEL, remedy=(conserve,)), channel))

    first = trials[0]
    pictures = first.raw, first.result, residual.in_sigmas(first, given)
    shown = np.where(first.is_measured, pictures, np.nan)[:, len(first.raw) // 2, :_SHOWN_CHANNELS]
    depth, _, height, width = first.raw.shape
    return Probed(
        noise_left(trials, true),
        spots,
        events,
        residual.spreads(trials, given),
        has_structure,
        tuple(concerns),
        spot_size,
        (len(trials), depth, height, width),
        shown.swapaxes(0, 1).copy(),
    )
