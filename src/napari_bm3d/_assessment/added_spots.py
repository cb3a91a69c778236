"""Measure how much of a spot's light survives: add test spots, denoise again, and compare.

This is the astronomers' artificial-star test. Spots of all brightnesses are mixed, and lie off the
pixel grid, as block matching would group identical spots and keep them too well. Throughout, `size`
is a spot's standard deviation in pixels.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Matrix
from .._noise import Law
from .trials import Trial

#: For each channel, rows of a spot's summed intensity and the fraction of it that is kept.
RecoveryTables = tuple[tuple[tuple[float, float], ...], ...]

_APERTURE = 3  # the radius within which a spot's light is summed, in units of `size`
_ANNULUS = 4.6, 7  # the radii between which its background is measured, in units of `size`
_PITCH = 20  # the spacing of the grid of test spots, in units of `size`
_LOWEST_SNR, _HIGHEST_SNR = 1.7, 70  # the range of the spots' SNR under a matched filter
_LEVELS = 11  # the number of brightnesses that are tested
_WANTED_SPOTS = 2000  # enough to measure each level's fraction to about 0.05
# Test spots stay this many pixels from the image's own spots, as a spot keeps more light if it
# shares one of the denoiser's blocks with another.
_NEAR = 7
_PEAK_SIGMAS = 1.15  # a peak this high above the smoothed noise is one of the image's own spots
_MIN_FREE = 0.2  # if less of a region is free of the image's own spots, test spots go anywhere
_MAX_RUNS = 16  # denoising runs per crop; this bounds the time taken, at the cost of fewer spots
_MAX_STACK_RUNS = 3  # the same for a crop of several planes
_SEED = 0xB3D_0002
_BETWEEN_EVENTS = 6  # planes between the spots that last for one plane


def pitch_for(size: float) -> int:
    """Return the spacing of the grid of test spots, in pixels."""
    return max(math.ceil(_PITCH * size), 20)


class _TestSpot(NamedTuple):
    #: The slices (z, y, x) that hold the spot and its annulus.
    box: tuple[slice, slice, slice]
    #: The Gaussian, normalised to a sum of one.
    profile: Matrix
    #: For photometry: the aperture's sum less the annulus's background, times the place's weight.
    weights: Matrix
    #: The noise's standard deviation at the spot's centre.
    sigma: float


def heights_above_surroundings(smooth: Matrix, size: float) -> Matrix:
    """Return how far each pixel of (..., y, x) lies above eight around it, along a first axis."""
    lag = math.ceil(2 * size)
    offsets = np.array([(0, lag), (lag, 0), (lag, lag), (lag, -lag)])
    return np.array([smooth - np.roll(smooth, shift, (-2, -1)) for shift in (*offsets, *-offsets)])


def _existing_spots(trial: Trial, channel: int, size: float) -> Flags:
    """Mark the centres of the image's own spots: pixels above their surroundings on every side."""
    from scipy.ndimage import gaussian_filter  # slow to import

    image = np.where(trial.is_measured, trial.result, np.nan)[:, channel].mean(axis=0)
    image += trial.removed[:, channel].mean(axis=0) / 2  # the residual holds the faint spots
    falls = heights_above_surroundings(gaussian_filter(image, size), size)
    # The Gaussian filter divides the sigma of white noise by 2 sqrt(pi) size.
    noise = trial.sigmas[:, channel].mean(axis=0) / (2 * np.pi**0.5 * size)
    return np.asarray(np.min(falls, axis=0) > _PEAK_SIGMAS * noise)


def _place_weights(centres: Flags, size: float) -> Matrix:
    """Weight each place that a test spot may take, so that all regions count equally.

    Places beside the image's own spots get no weight, and the free places nearby make up for them.
    """
    from scipy.ndimage import maximum_filter, uniform_filter

    is_free = ~maximum_filter(centres, 2 * _NEAR + 1)
    density = uniform_filter(1.0 * is_free, 2 * pitch_for(size))
    return np.where(density < _MIN_FREE, 1, is_free / np.maximum(density, _MIN_FREE))


def _place_spots(
    trial: Trial, channel: int, size: float, planes: slice, place_weights: Matrix, rng: Any
) -> Iterator[_TestSpot]:
    """Put one spot in each cell of a grid, skipping cells that are masked or constant."""
    pitch, shape = pitch_for(size), trial.raw.shape[2:]
    scale = pitch / _PITCH
    reach = math.ceil(_ANNULUS[1] * scale)
    starts = [range(rng.integers(side % pitch + 1), side - pitch + 1, pitch) for side in shape]
    offsets, gain = np.arange(-reach, reach + 1), trial.laws[channel].gain
    for corner in ((y, x) for y in starts[0] for x in starts[1]):
        y, x = corner + rng.integers(pitch - 2 * reach, size=2)
        if not (weight := place_weights[y + reach, x + reach]):
            continue
        box = planes, slice(y, y + len(offsets)), slice(x, x + len(offsets))
        down, across = offsets + rng.uniform(-0.5, 0.5, (2, 1))
        is_measured = trial.is_measured[:, channel][box]
        sigma = float(trial.sigmas[planes, channel, y + reach, x + reach].mean())
        values = trial.raw[:, channel][box][is_measured]
        # Constant pixels are padding or saturation, unless the light is so dim that none arrived.
        if is_measured.mean() < 0.75 or (sigma > gain and not np.ptp(values)):
            continue
        radii = np.hypot(down[:, None], across)
        profile = np.exp(-0.5 * (radii / size) ** 2)
        circle, annulus = radii < _APERTURE * scale, (radii > _ANNULUS[0] * scale) & (radii < reach)
        aperture = circle - annulus * circle.sum() / annulus.sum()
        yield _TestSpot(box, profile / profile.sum(), weight * aperture, sigma)


def with_shot_noise(light: Matrix, background: Matrix, law: Law, rng: Any) -> Matrix:
    """Return `light` with the noise that it adds to that of the `background`."""
    if law.gain and law.spectrum is None:
        return np.asarray(law.gain * rng.poisson(light / law.gain))
    extra = np.maximum(law.variances(background + light) - law.variances(background), 0)
    return np.asarray(light + np.sqrt(extra) * rng.standard_normal(light.shape))


def _test_intensities(trials: Sequence[Trial], channel: int, size: float, depth: int) -> Matrix:
    """Return summed intensities, to two digits, for spots from invisible to far above the noise.

    `depth` is the number of planes that a spot lasts for. The more planes, the fainter the range.
    """
    sigmas = np.concatenate([t.sigmas[:, channel][t.is_measured[:, channel]][::7] for t in trials])
    noise = 2 * np.pi**0.5 * max(size, 0.5) * (np.median(sigmas) if len(sigmas) else 0)
    snrs = np.geomspace(_LOWEST_SNR / depth**0.5, _HIGHEST_SNR / depth**0.25, _LEVELS)
    return np.array([float(f"{intensity:.2g}") for intensity in snrs * noise])


def spot_recovery(trials: Sequence[Trial], size: float, *, are_brief: bool) -> RecoveryTables:
    """Return the fraction of their light that test spots keep, by channel and brightness.

    The spots last through all planes of a crop, or for one plane if they `are_brief`.
    """
    depth, channels, *shape = trials[0].raw.shape
    spans = [slice(0, depth)]
    if are_brief:
        first = min(_BETWEEN_EVENTS, depth) // 2
        spans = [slice(z, z + 1) for z in range(first, depth, _BETWEEN_EVENTS)]
    intensities = [
        _test_intensities(trials, c, size, 1 if are_brief else depth) for c in range(channels)
    ]
    per_run = len(trials) * len(spans) * math.prod(side // pitch_for(size) for side in shape)
    weight_maps = [
        [_place_weights(_existing_spots(trial, c, size), size) for c in range(channels)]
        for trial in trials
    ]
    wanted_runs = _WANTED_SPOTS / (per_run * np.mean(np.array(weight_maps) > 0))
    runs = min(round(wanted_runs) or 1, _MAX_RUNS if depth == 1 else _MAX_STACK_RUNS)
    rng = np.random.default_rng(_SEED)
    sums, assigned = np.zeros((channels, _LEVELS, 2)), [0] * channels
    for trial, place_weights in [*zip(trials, weight_maps, strict=True)] * runs:
        extra, placed = np.zeros(trial.raw.shape), []
        for channel, law in enumerate(trial.laws):
            spots = [
                spot
                for planes in spans
                for spot in _place_spots(trial, channel, size, planes, place_weights[channel], rng)
            ]
            # Deal out the brightness levels in turn, in order of noise, so that each level meets
            # all backgrounds. If the noise is the same everywhere, shuffle them.
            spots.sort(key=lambda spot: spot.sigma)
            turns = assigned[channel] + np.arange(len(spots))
            levels = (3 * turns + turns // _LEVELS) % _LEVELS
            if not np.ptp([spot.sigma for spot in spots] or [0]):
                levels = rng.permutation(levels)
            assigned[channel] += len(spots)
            for spot, level in zip(spots, levels, strict=True):
                base = np.nan_to_num(trial.result[:, channel][spot.box], posinf=0, neginf=0)
                light = np.broadcast_to(intensities[channel][level] * spot.profile, base.shape)
                extra[:, channel][spot.box] = with_shot_noise(light, base, law, rng)
                placed.append((channel, level, spot))
        pair = trial.response_to(extra)
        for channel, level, spot in placed:
            sums[channel, level] += [np.sum(a[:, channel][spot.box] * spot.weights) for a in pair]
    return tuple(
        tuple(
            (float(light), float(kept / added))
            for light, (added, kept) in zip(channel_intensities, levels, strict=True)
            if added > 0
        )
        for channel_intensities, levels in zip(intensities, sums, strict=True)
    )
