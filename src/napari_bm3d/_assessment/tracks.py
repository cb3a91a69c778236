"""Tell whether a movie has moving spots, and how much of their motion a denoiser keeps.

A filter along time draws each spot towards where it is in the neighbouring frames. Diffusion then
reads as too slow, and as directed. Throughout, `size` is a spot's standard deviation in pixels.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import Matrix
from .added_spots import heights_above_surroundings, pitch_for, with_shot_noise
from .trials import Trial

_LAG = 2  # a spot's positions are compared this many frames before and after it was found
_FOUND, _PRESENT = 2.5, 2.0  # the sigmas by which a spot stands out there, and at those two ends
_LEAST_SPOTS = 30  # counted once in each frame
# Spots move if the median one does by this many pixels, and by this many times what noise gives.
_LEAST_PIXELS, _LEAST_OVER_NOISE = 0.3, 1.4
_MEDIAN_OF_NOISE = math.sqrt(2 * math.log(2))  # of the length of a 2-D standard normal vector
_SEED = 0xB3D_0003


def _movements(trial: Trial, channel: int, size: float) -> Matrix:
    """Return rows of a spot's movement in pixels, its standard error, and the spot's intensity."""
    from scipy.ndimage import gaussian_filter, maximum_filter  # slow to import

    def filtered(values: Matrix, order: tuple[int, int]) -> Matrix:
        return np.asarray(gaussian_filter(values, size, order, axes=(1, 2)))

    raw = np.where(trial.is_measured, trial.raw, np.nan)[:, channel]
    sigmas = trial.sigmas[:, channel]
    residual = trial.removed[:, channel] / np.where(sigmas > 0, sigmas, np.inf)
    # What the filters leave of the noise is measured on the residual, as it may be correlated.
    noise, slope_noise = (sigmas * np.std(filtered(residual, o)) for o in ((0, 0), (0, 1)))
    smooth = filtered(raw, (0, 0))
    falls = heights_above_surroundings(smooth, size)
    heights, lowest = falls.mean(axis=0), falls.min(axis=0)
    is_spot = (lowest > _FOUND * noise) & (smooth == maximum_filter(smooth, (1, 3, 3)))
    z, y, x = np.nonzero(is_spot[_LAG:-_LAG])
    ends = np.array([z, z + 2 * _LAG]), y, x
    is_present = (heights[ends] > _PRESENT * noise[ends]).all(axis=0)
    ends = ends[0][:, is_present], y[is_present], x[is_present]
    # One Newton step finds the peak of a smoothed spot, whose variance is 2 size².
    scales = 2 * size**2 / heights[ends]
    offsets = np.array([filtered(raw, order)[ends] * scales for order in ((1, 0), (0, 1))])
    movements = np.hypot(*(offsets[:, 1] - offsets[:, 0]))
    errors = np.hypot(*(slope_noise[ends] * scales))
    return np.column_stack([movements, errors, 4 * np.pi * size**2 * heights[ends].mean(axis=0)])


def _usual_spot(trials: Sequence[Trial], channel: int, size: float) -> tuple[float, float] | None:
    """Return its summed intensity, and its step along an axis in each frame. None if it stands."""
    rows = np.concatenate([_movements(trial, channel, size) for trial in trials])
    movements, errors, intensities = rows[np.isfinite(rows).all(axis=1) & (rows[:, 1] > 0)].T
    if (
        len(movements) < _LEAST_SPOTS
        or np.median(movements) < _LEAST_PIXELS
        or np.median(movements / errors) < _LEAST_OVER_NOISE * _MEDIAN_OF_NOISE
    ):
        return None
    variance = (np.median(movements) / _MEDIAN_OF_NOISE) ** 2 - np.median(errors) ** 2
    return float(np.median(intensities)), math.sqrt(abs(variance) / (2 * _LAG))


def _diffusing_spots(
    shape: tuple[int, ...], size: float, step: float, rng: np.random.Generator
) -> Matrix:
    """Return (z, y, x) with spots of unit sum, which start on a grid."""
    (depth, *sides), pitch = shape, pitch_for(size)
    starts = np.mgrid[pitch // 2 : sides[0] : pitch, pitch // 2 : sides[1] : pitch].reshape(2, -1)
    tracks = starts[:, None] + rng.normal(0, step, (2, depth, starts.shape[1])).cumsum(axis=1)
    down, across = (
        np.exp(-0.5 * np.minimum(((np.arange(side) - places[..., None]) / size) ** 2, 200))
        for side, places in zip(sides, tracks, strict=True)
    )
    return np.asarray(np.einsum("zsy,zsx->zyx", down, across) / (2 * np.pi * size**2))


def motion_kept(trials: Sequence[Trial], channel: int, size: float) -> float | None:
    """Return the share of a spot's motion from frame to frame that survives denoising.

    It is measured on diffusing test spots as bright and as fast as the image's own. Return None if
    the image has no moving spots.
    """
    if len(trials[0].raw) <= 3 * _LAG:
        return None
    if (spot := _usual_spot(trials, channel, size)) is None:
        return None
    trial, rng = trials[0], np.random.default_rng(_SEED)
    background = np.where(trial.is_measured, trial.result, 0)[:, channel]
    (intensity, step), extra = spot, np.zeros(trial.raw.shape)
    light = intensity * _diffusing_spots(background.shape, size, step, rng)
    extra[:, channel] = with_shot_noise(light, background, trial.laws[channel], rng)
    added, change = (values[1:-1, channel] for values in trial.response_to(extra))
    # The second difference in time is the part of the spots that a smooth track lacks.
    of_motion, of_light = (
        np.sum(change * pattern) / np.sum(added * pattern)
        for pattern in (np.diff(light, 2, axis=0), light[1:-1])
    )
    return float(np.clip(of_motion / max(of_light, 1e-3), 0, 1))
