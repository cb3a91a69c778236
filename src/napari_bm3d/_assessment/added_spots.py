"""How much of a spot survives: add known ones, denoise again, and measure the difference.

This is the astronomers' artificial-star test. Spots of all brightnesses are mixed, and lie off the
pixel grid, as identical ones would match each other and be kept too well.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Matrix
from .._noise import Law
from .trials import Trial

#: For each channel, pairs of a spot's summed intensity and the share of it that is kept.
Rows = tuple[tuple[tuple[float, float], ...], ...]

# In sigmas of a spot: its circle, the ring that gives its background, and the room that it gets.
_CIRCLE, _RING, _PITCH = 3, (4.6, 7), 20
_FAINTEST, _BRIGHTEST, _LEVELS = 1.7, 70, 11  # over the noise of a matched filter
_WANTED = 1000  # spots: each level is then known to about 0.03
# A spot keeps more within a block of another. So places are left out that lie within so many pixels
# of a peak of so many sigmas, unless that leaves too small a share of a region.
_NEAR, _PEAK, _LEAST_FREE = 7, 1.15, 0.2
_MOST_RUNS, _MOST_DEEP_RUNS = 10, 3
_SEED = 0xB3D_0002
_BETWEEN_EVENTS = 6  # planes


def pitch_for(size: float) -> int:
    return max(math.ceil(_PITCH * size), 20)


class _Spot(NamedTuple):
    #: Index (z, y, x).
    box: tuple[slice, slice, slice]
    #: With a sum of one.
    profile: Matrix
    #: Those of the circle, less the ring's mean.
    weights: Matrix
    sigma: float


def _own_spots(trial: Trial, channel: int, size: float) -> Flags:
    """Mark the centres of the image's own spots: they fall off in every direction."""
    from scipy.ndimage import gaussian_filter  # slow to import

    shown = np.where(trial.is_measured, trial.result, np.nan)[:, channel].mean(axis=0)
    shown += trial.removed[:, channel].mean(axis=0) / 2  # which holds the faint ones
    smooth, lag = gaussian_filter(shown, size), math.ceil(2 * size)
    sides = (0, lag), (lag, 0), (lag, lag), (lag, -lag)
    falls = [smooth - np.roll(smooth, s * np.array(at), (0, 1)) for at in sides for s in (1, -1)]
    noise = trial.sigmas[:, channel].mean(axis=0) / (2 * np.pi**0.5 * size)
    return np.asarray(np.min(falls, axis=0) > _PEAK * noise)


def _importance(centres: Flags, size: float) -> Matrix:
    """Weigh places. Those beside the image's own spots get nothing, and others count for them."""
    from scipy.ndimage import maximum_filter, uniform_filter

    is_free = ~maximum_filter(centres, 2 * _NEAR + 1)
    around = uniform_filter(1.0 * is_free, 2 * pitch_for(size))
    return np.where(around < _LEAST_FREE, 1, is_free / np.maximum(around, _LEAST_FREE))


def _cleared(trial: Trial, centres: list[Flags], size: float) -> Trial:
    """Take the image's own spots away: test spots would match them, and be kept too well."""
    from scipy.ndimage import grey_opening, maximum_filter

    side = 2 * math.ceil(_CIRCLE * size) + 1
    shown = np.where(trial.is_measured, trial.result, np.inf).mean(axis=0)
    with np.errstate(invalid="ignore"):
        spots = np.nan_to_num(shown - grey_opening(shown, (1, side, side)), posinf=0)
    return trial.with_added(-spots * maximum_filter(np.array(centres), (1, side - 2, side - 2)))


def _places(
    trial: Trial, channel: int, size: float, planes: slice, importance: Matrix, rng: Any
) -> Iterator[_Spot]:
    """Put one spot in each cell of a grid, unless that shows no noise."""
    pitch, shape = pitch_for(size), trial.raw.shape[2:]
    scale = pitch / _PITCH
    reach = math.ceil(_RING[1] * scale)
    starts = [range(rng.integers(side % pitch + 1), side - pitch + 1, pitch) for side in shape]
    offsets, gain = np.arange(-reach, reach + 1), trial.laws[channel].gain
    for corner in ((y, x) for y in starts[0] for x in starts[1]):
        y, x = corner + rng.integers(pitch - 2 * reach, size=2)
        if not (weight := importance[y + reach, x + reach]):
            continue
        box = planes, slice(y, y + len(offsets)), slice(x, x + len(offsets))
        down, across = offsets + rng.uniform(-0.5, 0.5, (2, 1))
        is_measured = trial.is_measured[:, channel][box]
        sigma = float(trial.sigmas[planes, channel, y + reach, x + reach].mean())
        values = trial.raw[:, channel][box][is_measured]
        if is_measured.mean() < 0.75 or (sigma > gain and not np.ptp(values)):  # or padding
            continue
        radii = np.hypot(down[:, None], across)
        profile = np.exp(-0.5 * (radii / size) ** 2)
        circle, ring = radii < _CIRCLE * scale, (radii > _RING[0] * scale) & (radii < reach)
        aperture = circle - ring * circle.sum() / ring.sum()
        yield _Spot(box, profile / profile.sum(), weight * aperture, sigma)


def _with_shot_noise(light: Matrix, ground: Matrix, law: Law, rng: Any) -> Matrix:
    if law.gain and law.spectrum is None:
        return np.asarray(law.gain * rng.poisson(light / law.gain))
    extra = np.maximum(law.variances(ground + light) - law.variances(ground), 0)
    return np.asarray(light + np.sqrt(extra) * rng.standard_normal(light.shape))


def _ladder(trials: Sequence[Trial], channel: int, size: float, depth: int) -> Matrix:
    """Return brightnesses from lost in the noise to well above it, with two digits each."""
    sigmas = np.concatenate([t.sigmas[:, channel][t.is_measured[:, channel]][::7] for t in trials])
    noise = 2 * np.pi**0.5 * max(size, 0.5) * (np.median(sigmas) if len(sigmas) else 0)
    ratios = np.geomspace(_FAINTEST / depth**0.5, _BRIGHTEST / depth**0.25, _LEVELS)
    return np.array([float(f"{each:.2g}") for each in ratios * noise])


def kept_of_spots(trials: Sequence[Trial], size: float, *, are_brief: bool) -> Rows:
    """The spots stand in all planes of a part, or last for one."""
    depth, channels, *shape = trials[0].raw.shape
    spans = [slice(0, depth)]
    if are_brief:
        first = min(_BETWEEN_EVENTS, depth) // 2
        spans = [slice(z, z + 1) for z in range(first, depth, _BETWEEN_EVENTS)]
    ladders = [_ladder(trials, c, size, 1 if are_brief else depth) for c in range(channels)]
    per_run = len(trials) * len(spans) * math.prod(side // pitch_for(size) for side in shape)
    own = [[_own_spots(trial, c, size) for c in range(channels)] for trial in trials]
    maps = [[_importance(centres, size) for centres in each] for each in own]
    trials = [_cleared(*pair, size) for pair in zip(trials, own, strict=True)]
    wanted = _WANTED / (per_run * np.mean(np.array(maps) > 0))
    runs = min(round(wanted) or 1, _MOST_RUNS if depth == 1 else _MOST_DEEP_RUNS)
    rng, sums, dealt = (
        np.random.default_rng(_SEED),
        np.zeros((channels, _LEVELS, 2)),
        [0] * channels,
    )
    for trial, importance in [*zip(trials, maps, strict=True)] * runs:
        extra, placed = np.zeros(trial.raw.shape), []
        for channel, law in enumerate(trial.laws):
            spots = [
                s
                for planes in spans
                for s in _places(trial, channel, size, planes, importance[channel], rng)
            ]
            # Dealt in turn from dark to bright, every level gets all backgrounds.
            spots.sort(key=lambda spot: spot.sigma)
            turns = dealt[channel] + np.arange(len(spots))
            levels = (3 * turns + turns // _LEVELS) % _LEVELS
            if not np.ptp([spot.sigma for spot in spots] or [0]):
                levels = rng.permutation(levels)
            dealt[channel] += len(spots)
            for spot, level in zip(spots, levels, strict=True):
                ground = np.nan_to_num(trial.result[:, channel][spot.box], posinf=0, neginf=0)
                light = np.broadcast_to(ladders[channel][level] * spot.profile, ground.shape)
                extra[:, channel][spot.box] = _with_shot_noise(light, ground, law, rng)
                placed.append((channel, level, spot))
        pair = trial.answer_to(extra)
        for channel, level, spot in placed:
            sums[channel, level] += [np.sum(a[:, channel][spot.box] * spot.weights) for a in pair]
    return tuple(
        tuple(
            (float(light), float(kept / added))
            for light, (added, kept) in zip(ladder, levels, strict=True)
            if added > 0
        )
        for ladder, levels in zip(ladders, sums, strict=True)
    )
