"""Test a denoiser on crops of an image: noise left, spot recovery, residual and the model's fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Matrix
from .._findings import Finding, Kind, Setting
from .._noise import NoiseModel, unit_noise
from .._pipeline import Sample
from . import residual
from .added_spots import RecoveryTables, pitch_for, spot_recovery
from .misfit import misfits, wrong_strength
from .tracks import motion_kept
from .trials import Denoiser, Trial, choose_crops

_PERTURBATION = 0.1  # the noise that `noise_left` adds, in sigmas
_LEAST_MOTION = 0.85  # tracks are bent if less of a spot's motion is kept
_SEED = 0xB3D_0001  # unusual, so that a simulated image is unlikely to hold the same noise
SHOWN_CHANNELS = 6  # only this many channels get preview pictures


def noise_left(trials: Sequence[Trial], noise: NoiseModel) -> tuple[float, ...]:
    """Return, for each channel, the fraction of the noise's standard deviation that survives.

    Add a little noise and see how much comes through: this is the denoiser's divergence (Ramani,
    Blu and Unser 2008). For an optimal filter, the divergence is the fraction of the variance that
    is left, so its square root is returned.
    """
    rng, sums = np.random.default_rng(_SEED), np.zeros((2, len(trials[0].laws)))
    correlation = None if noise.correlation is None else np.mean(noise.correlation, axis=(2, 3))
    for trial in trials:
        draws = unit_noise(trial.raw.shape, trial.laws, rng, correlation)
        added, change = trial.response_to(_PERTURBATION * (draws * trial.sigmas))
        sums += [np.einsum("zcyx,zcyx->c", added, values) for values in (change, added)]
    fractions = np.divide(sums[0], sums[1], out=np.ones(sums.shape[1]), where=sums[1] > 0)
    return tuple(np.sqrt(fractions.clip(0, 1)).tolist())


class Concern(NamedTuple):
    finding: Finding
    #: None if the finding concerns the whole image.
    channel: int | None = None


class ProbeResults(NamedTuple):
    """What `probe` measures. The first five fields have an entry for each channel."""

    noise_left: tuple[float, ...]
    #: The light kept by test spots that last through all planes.
    spots: RecoveryTables
    #: The light kept by test spots that last for one plane. None if the image is no stack.
    events: RecoveryTables | None
    #: The root mean square of the residual, in sigmas of the given model.
    residual: tuple[float, ...]
    #: Whether the residual holds more than noise.
    has_structure: tuple[bool, ...]
    concerns: tuple[Concern, ...]
    #: A test spot's standard deviation, in pixels.
    spot_size: float
    #: The number of crops, and the planes, rows and columns of each.
    extent: tuple[int, int, int, int]
    #: (channel, 3, y, x): a plane before and after denoising, and its residual in sigmas.
    previews: Matrix


def conserve_setting(spot_size: float) -> Setting:
    """Return the `conserve` setting that keeps the light of spots of this standard deviation."""
    return Setting("conserve", math.ceil(6 * spot_size))


def model_concerns(
    sample: Sample, given: NoiseModel, estimated: NoiseModel | None
) -> list[Concern]:
    by_channel = misfits(sample, given, estimated)
    concerns = [Concern(finding, channel) for channel, finding in by_channel.items()]
    strength = wrong_strength(given)
    return concerns if strength is None else [*concerns, Concern(strength)]


def probe(
    sample: Sample,
    denoiser: Denoiser,
    axis: int | None,
    noises: tuple[NoiseModel, NoiseModel | None],
    spot_size: float,
) -> ProbeResults:
    """Run every test of the denoiser on a few crops of the sample.

    `noises` are the model that the denoiser is given, and the one estimated from the image.
    The denoiser uses neighbouring planes along `axis`, or takes planes singly if that is None.
    """
    (given, estimated), pitch = noises, pitch_for(spot_size)
    if min(sample.layout.plane_shape) < pitch + 2:
        raise ValueError(
            "The image's planes of {} x {} pixels are too small for test spots of this size, which "
            "need {} each way. Assess a larger part.".format(*sample.layout.plane_shape, pitch + 2)
        )
    concerns = model_concerns(sample, given, estimated)
    best_model = estimated if estimated is not None and any(estimated.sigma) else given
    trials = [Trial(*crop, denoiser, best_model) for crop in choose_crops(sample, axis, 3 * pitch)]
    spots = spot_recovery(trials, spot_size, are_brief=False)
    events = None
    if sample.is_stack:
        events = spots if axis is None else spot_recovery(trials, spot_size, are_brief=True)

    channels, faint = range(sample.channels), residual.faint_channels(trials)
    has_structure = tuple(residual.holds_structure(trials, channel) for channel in channels)
    conserve = conserve_setting(spot_size)
    for channel in channels:
        if has_structure[channel]:
            remedy = Setting("strength", 0.7), Setting("assume", "white")
            concerns.append(Concern(Finding(Kind.STRUCTURE_REMOVED, remedy=remedy), channel))
        if residual.loses_spots(trials, channel, spot_size):
            concerns.append(Concern(Finding(Kind.FAINT_SPOTS, remedy=(conserve,)), channel))
        elif channel in faint:
            concerns.append(Concern(Finding(Kind.FAINT_CHANNEL, remedy=(conserve,)), channel))
        kept = None if axis is None else motion_kept(trials, channel, spot_size)
        if kept is not None and kept < _LEAST_MOTION:
            concerns.append(Concern(Finding(Kind.BENT_TRACKS, {"kept": kept}), channel))

    first = trials[0]
    views = first.raw, first.result, residual.in_sigmas(first, given)
    previews = np.where(first.is_measured, views, np.nan)[:, len(first.raw) // 2, :SHOWN_CHANNELS]
    depth, _, height, width = first.raw.shape
    return ProbeResults(
        noise_left(trials, best_model),
        spots,
        events,
        residual.rms_by_channel(trials, given),
        has_structure,
        tuple(concerns),
        spot_size,
        (len(trials), depth, height, width),
        previews.swapaxes(0, 1).copy(),
    )
