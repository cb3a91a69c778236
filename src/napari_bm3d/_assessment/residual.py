"""Tests of the residual (raw minus denoised): its size, and whether it holds more than noise."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from .._arrays import Flags, Matrix
from .._noise import Law, NoiseModel, pixel_covariances
from .._simd import binned
from .trials import Trial

_CELL = 32  # the side, in pixels, of the squares that are tested for structure
# A cell holds structure if its neighbouring pixels correlate by this much more than the noise's do.
_MAX_EXCESS = 0.15  # five times what chance gives
# An image holds structure if over this fraction of its cells do.
_STRUCTURED_FRACTION = 0.05
_PEAK_SIGMAS = 3.3  # the height of a lost spot in the smoothed residual
_SIGNIFICANCE = 5.0  # standard errors by which peaks must outnumber twice the dips
# Beyond these limits, noise alone makes more peaks than dips, so lost spots are not looked for.
_MAX_SKEW = 0.3  # the skewness of the smoothed noise
_MAX_CORRELATION = 0.3  # the correlation of the noise in neighbouring pixels
_LOST_FRACTION = 0.25  # a faint channel loses over this much of a pattern that another one shows
_MAX_PAIRED = 6  # only the first few channels are compared in pairs


def _divide_or_zero(values: Matrix, sigmas: Matrix) -> Matrix:
    return np.divide(values, sigmas, out=np.zeros(values.shape), where=sigmas > 0)


def in_sigmas(trial: Trial, model: NoiseModel) -> Matrix:
    """Return the residual divided by the model's sigma at each pixel."""
    return _divide_or_zero(trial.removed, trial.sigmas_by(model))


def _residual_planes(trials: Sequence[Trial], channel: int) -> Iterator[tuple[Matrix, Matrix]]:
    """Yield each plane's residual in sigmas of the best noise model, and those sigmas."""
    for trial in trials:
        sigmas = trial.sigmas[:, channel]
        yield from zip(_divide_or_zero(trial.removed[:, channel], sigmas), sigmas, strict=True)


def rms_by_channel(trials: Sequence[Trial], model: NoiseModel) -> tuple[float, ...]:
    """Return each channel's root mean square residual in sigmas, ignoring constant padding."""
    squares, counts = np.zeros((2, len(trials[0].laws)))
    for trial in trials:
        residual = in_sigmas(trial, model)
        is_nonzero = abs(residual) > 1e-3
        squares += np.sum(residual**2, axis=(0, 2, 3))
        counts += np.sum(trial.is_measured & (is_nonzero | ~_is_flat(trial.raw)), axis=(0, 2, 3))
    return tuple(np.sqrt(squares / np.maximum(counts, 1)).tolist())


def _is_flat(raw: Matrix) -> Flags:
    return np.asarray((raw == np.roll(raw, 1, -1)) & (raw == np.roll(raw, 1, -2)))


def _neighbours_correlation(law: Law) -> float:
    if (density := law.density) is None:
        return 0.0
    lags = pixel_covariances(density, 2)
    return float((lags[0, 1] + lags[1, 0]) / 2 / lags[0, 0])


def holds_structure(trials: Sequence[Trial], channel: int) -> bool:
    """Tell whether neighbouring pixels of the residual correlate more than those of the noise.

    Removed structure raises that correlation, whereas removing only noise lowers it.
    """
    expected, excess = _neighbours_correlation(trials[0].laws[channel]), list[float]()
    for residual, _ in _residual_planes(trials, channel):
        centre = residual[1:, 1:]
        products = centre * (residual[:-1, 1:] + residual[1:, :-1]) / 2
        covariance, power = binned(np.array([products, centre * centre]), (_CELL, _CELL))
        # Cells from which almost nothing was removed, such as padding, are left out.
        excess += (covariance[power > 0.1] / power[power > 0.1] - expected).tolist()
    return bool(np.sum(np.array(excess) > _MAX_EXCESS) > _STRUCTURED_FRACTION * len(excess) + 1)


def _peaks_and_dips(residual: Matrix, skews: Matrix, size: float) -> list[int]:
    """Count the significant maxima and minima of the residual, smoothed by a Gaussian of `size`."""
    from scipy.ndimage import gaussian_filter, maximum_filter  # slow to import

    scores = gaussian_filter(residual, size, mode="constant")
    if not (nonzero := scores[abs(residual) > 1e-3]).size:
        return [0, 0]
    # Divide by a robust standard deviation, but by no less than that of smoothed white noise.
    scores /= max(1.48 * np.median(abs(nonzero)), 1 / (2 * np.pi**0.5 * size))
    # Poisson noise is skewed, and makes more peaks than dips. The 2/3 power removes the skew.
    skews = np.maximum(skews * 2 / (3 * np.pi**0.5 * size), 1e-3)
    scores = (np.maximum(1 + skews * scores, 0) ** (2 / 3) - 1) * 1.5 / skews
    scores[skews > _MAX_SKEW] = 0
    return [
        int(np.sum((s > _PEAK_SIGMAS) & (s == maximum_filter(s, 3)))) for s in (scores, -scores)
    ]


def loses_spots(trials: Sequence[Trial], channel: int, size: float) -> bool:
    """Tell whether the residual holds faint spots, with a standard deviation of 1 to 4 `size`.

    Noise leaves as many dips as peaks. Faint spots that were removed leave only peaks.
    """
    law, counts = trials[0].laws[channel], np.zeros((3, 2))
    if _neighbours_correlation(law) > _MAX_CORRELATION:
        return False
    for residual, sigmas in _residual_planes(trials, channel):
        skews = _divide_or_zero(np.full(sigmas.shape, law.gain), sigmas)
        counts += [_peaks_and_dips(residual, skews, scale) for scale in (size, 2 * size, 4 * size)]
    peaks, dips = counts.T
    return bool(np.any(peaks - 2 * dips > _SIGNIFICANCE * np.sqrt(peaks + dips)))


def faint_channels(trials: Sequence[Trial]) -> set[int]:
    """Return the channels that lost much of a pattern which another channel shows clearly."""
    from scipy.ndimage import gaussian_filter

    count = min(len(trials[0].laws), _MAX_PAIRED)
    if count < 2:
        return set()
    lost, total, chance_var = np.zeros((3, count, count))
    for trial in trials:
        kept = np.where(trial.is_measured, trial.result, 0)
        result, removed, variance = (
            np.array([binned(plane[:count], (4, 4)) for plane in planes])
            for planes in (kept, trial.removed, trial.sigmas**2 / 16)
        )
        # Project each channel (a) on to the fine detail of each denoised channel (b).
        guides = result - gaussian_filter(result, 3, axes=(2, 3))
        lost += np.einsum("zayx,zbyx->ab", removed, guides)
        total += np.einsum("zayx,zbyx->ab", removed + result, guides)
        chance_var += np.einsum("zayx,zbyx->ab", variance, guides**2)
    is_lost = (lost > 2 * _SIGNIFICANCE * np.sqrt(chance_var)) & (
        lost > _LOST_FRACTION * abs(total)
    )
    return {channel for channel, other in permutations(range(count), 2) if is_lost[channel, other]}
