"""What was removed, in sigmas: its spread, and whether it holds more than noise."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from .._arrays import Flags, Matrix
from .._noise import Law, NoiseModel, pixel_covariances, power_density
from .._simd import binned
from .trials import Trial

_CELL = 32  # pixels
# A cell holds structure if its neighbouring pixels are so much more alike than the noise makes
# them, and an image if this share of its cells do. Chance gives a fifth as much.
_ALIKE, _STRUCTURED = 0.15, 0.05
_PEAK, _SURE = 3.3, 5.0  # sigmas: of a lost spot, and of their count over twice that of dips
# Beyond this skew and this correlation of neighbours, noise alone makes more peaks than dips.
_SKEWED, _PROCESSED = 0.3, 0.3
_LOST = 0.25  # the share of a pattern that another channel shows
_MOST_PAIRED = 6  # channels


def _over(values: Matrix, sigmas: Matrix) -> Matrix:
    return np.divide(values, sigmas, out=np.zeros(values.shape), where=sigmas > 0)


def in_sigmas(trial: Trial, model: NoiseModel) -> Matrix:
    return _over(trial.removed, trial.sigmas_by(model))


def _planes(trials: Sequence[Trial], channel: int) -> Iterator[tuple[Matrix, Matrix]]:
    """Yield each plane's residual over the true noise, and that noise."""
    for trial in trials:
        sigmas = trial.sigmas[:, channel]
        yield from zip(_over(trial.removed[:, channel], sigmas), sigmas, strict=True)


def spreads(trials: Sequence[Trial], model: NoiseModel) -> tuple[float, ...]:
    """Return each channel's root mean square, but for padding."""
    squares, counts = np.zeros((2, len(trials[0].laws)))
    for trial in trials:
        residual = in_sigmas(trial, model)
        is_shown = abs(residual) > 1e-3
        squares += np.sum(residual**2, axis=(0, 2, 3))
        counts += np.sum(trial.is_measured & (is_shown | ~_is_flat(trial.raw)), axis=(0, 2, 3))
    return tuple(np.sqrt(squares / np.maximum(counts, 1)).tolist())


def _is_flat(raw: Matrix) -> Flags:
    return np.asarray((raw == np.roll(raw, 1, -1)) & (raw == np.roll(raw, 1, -2)))


def _neighbours_correlation(law: Law) -> float:
    if law.spectrum is None:
        return 0.0
    lags = pixel_covariances(power_density(law.spectrum), 2)
    return float((lags[0, 1] + lags[1, 0]) / 2 / lags[0, 0])


def holds_structure(trials: Sequence[Trial], channel: int) -> bool:
    """A picture makes neighbours alike. Denoising alone makes what it removes less so."""
    expected, excess = _neighbours_correlation(trials[0].laws[channel]), list[float]()
    for residual, _ in _planes(trials, channel):
        own = residual[1:, 1:]
        products = own * (residual[:-1, 1:] + residual[1:, :-1]) / 2
        alike, power = binned(np.array([products, own * own]), (_CELL, _CELL))
        excess += (alike[power > 0.1] / power[power > 0.1] - expected).tolist()
    return bool(np.sum(np.array(excess) > _ALIKE) > _STRUCTURED * len(excess) + 1)


def _peaks_and_dips(residual: Matrix, skews: Matrix, size: float) -> list[int]:
    from scipy.ndimage import gaussian_filter, maximum_filter  # slow to import

    scores = gaussian_filter(residual, size, mode="constant")
    if not (shown := scores[abs(residual) > 1e-3]).size:
        return [0, 0]
    scores /= max(1.48 * np.median(abs(shown)), 1 / (2 * np.pi**0.5 * size))
    # Photons come in lumps, and make more peaks than dips. This power takes their skew out.
    skews = np.maximum(skews * 2 / (3 * np.pi**0.5 * size), 1e-3)
    scores = (np.maximum(1 + skews * scores, 0) ** (2 / 3) - 1) * 1.5 / skews
    scores[skews > _SKEWED] = 0
    return [int(np.sum((s > _PEAK) & (s == maximum_filter(s, 3)))) for s in (scores, -scores)]


def loses_spots(trials: Sequence[Trial], channel: int, size: float) -> bool:
    """Noise leaves as many dips as peaks. Faint spots that were removed leave only peaks."""
    law, counts = trials[0].laws[channel], np.zeros((3, 2))
    if _neighbours_correlation(law) > _PROCESSED:
        return False
    for residual, sigmas in _planes(trials, channel):
        skews = _over(np.full(sigmas.shape, law.gain), sigmas)
        counts += [_peaks_and_dips(residual, skews, each) for each in (size, 2 * size, 4 * size)]
    peaks, dips = counts.T
    return bool(np.any(peaks - 2 * dips > _SURE * np.sqrt(peaks + dips)))


def faint_beside_others(trials: Sequence[Trial]) -> set[int]:
    """Return the channels that lost much of a pattern which another shows clearly."""
    from scipy.ndimage import gaussian_filter

    count = min(len(trials[0].laws), _MOST_PAIRED)
    if count < 2:
        return set()
    lost, whole, chance = np.zeros((3, count, count))
    for trial in trials:
        kept = np.where(trial.is_measured, trial.result, 0)
        result, removed, variance = (
            np.array([binned(plane[:count], (4, 4)) for plane in each])
            for each in (kept, trial.removed, trial.sigmas**2 / 16)
        )
        guides = result - gaussian_filter(result, 3, axes=(2, 3))
        lost += np.einsum("zayx,zbyx->ab", removed, guides)
        whole += np.einsum("zayx,zbyx->ab", removed + result, guides)
        chance += np.einsum("zayx,zbyx->ab", variance, guides**2)
    is_lost = (lost > 2 * _SURE * np.sqrt(chance)) & (lost > _LOST * abs(whole))
    return {own for own, other in permutations(range(count), 2) if is_lost[own, other]}
