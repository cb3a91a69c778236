"""Fit the simplest law of variance against signal: a constant, a rising line or a smooth curve."""

from typing import NamedTuple

import numpy as np

from .._noise import Curve
from .._simd import Matrix
from .intensity_bins import Levels

# A law with more freedom must cut the misfit, a robust chi-square, by this much. They are set on
# the fitting half of the benchmark: photon noise is common, and texture can mimic a curve, above
# all one that goes up and comes down again.
_LINE_PRICE, _FALLING_PRICE, _CURVE_PRICE, _DETOUR_PRICE = 5.0, 18.0, 30.0, 5.0
_LEAST_CURVE = 2.5  # a constant is within a quarter of sigma of a variance that changes less
_FAR = 12  # on the fitting half, a line is up to 8 times a saturated bin
_BINS_FOR_A_CURVE = 4
_ROUNDS = 6
_CURVE_WIDTH = 1.1  # bins; any wider rounds off the fall of the variance towards saturation


class Law(NamedTuple):
    """`gain * signal + constant`, or if there are `points`, a curve through (signal, sigma)."""

    gain: float = 0.0
    constant: float = 0.0
    points: Curve = ()

    def at(self, signal: Matrix | float) -> Matrix:
        if self.points:
            return np.asarray(np.interp(signal, *np.array(self.points).T) ** 2)
        return np.asarray(self.gain * signal + self.constant)

    def times(self, factor: float) -> "Law":
        points = tuple((signal, sigma * factor**0.5) for signal, sigma in self.points)
        return Law(self.gain * factor, self.constant * factor, points)


def _distances(levels: Levels, expected: Matrix) -> Matrix:
    """Return each bin's squared distance from `expected`, in errors."""
    ratios = levels.variances / np.maximum(expected, 0.5 * levels.variances.min())
    return np.asarray((np.log(ratios) / levels.errors) ** 2)


def _misfit(levels: Levels, law: Law) -> float:
    """Sum the distances as Student's distribution does, so that one odd bin decides nothing."""
    return float(9 * np.log1p(_distances(levels, law.at(levels.signals)) / 9).sum())


def _weights(levels: Levels, expected: Matrix) -> Matrix:
    return np.asarray(1 / levels.errors**2 / (1 + _distances(levels, expected) / 9))


def _constant(levels: Levels) -> Law:
    """Texture only adds, so only the bins that stand out upwards are discounted."""
    logarithms, weights = np.log(levels.variances), levels.populations / levels.errors**2
    for _ in range(2 * _ROUNDS):
        variance = np.exp(weights @ logarithms / weights.sum())
        weights = _weights(levels, np.minimum(levels.variances, variance))
    return Law(0.0, float(variance))


def _line(levels: Levels) -> Law:
    signals, variances = levels.signals, levels.variances
    expected = variances
    for _ in range(_ROUNDS):
        weights = _weights(levels, expected) * (expected.min() / expected) ** 2
        centre, level = weights @ signals / weights.sum(), weights @ variances / weights.sum()
        gain = weights @ ((signals - centre) * variances) / (weights @ (signals - centre) ** 2)
        law = Law(float(gain), float(level - gain * centre))
        expected = np.maximum(law.at(signals), 0.5 * variances.min())
    return law


def _curve(levels: Levels, lowest: float, highest: float) -> Law:
    """Fit sigma by a line around each bin, and carry the outer lines to the ends of the range."""
    signals, sigmas = levels.signals, np.sqrt(levels.variances)
    bins = np.r_[0, : len(signals), len(signals) - 1]
    places = np.r_[lowest, signals, highest]
    near = np.exp(-0.5 * ((bins[:, None] - np.arange(len(signals))) / _CURVE_WIDTH) ** 2)
    fitted = sigmas[bins]
    for _ in range(_ROUNDS // 2):
        weights = near * _weights(levels, fitted[1:-1] ** 2) * (fitted.min() / fitted[1:-1]) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        centres, means = weights @ signals, weights @ sigmas
        offsets = signals - centres[:, None]
        slopes = (weights * offsets) @ sigmas / ((weights * offsets**2).sum(axis=1) + 1e-200)
        fitted = np.maximum(
            means + slopes * (places - centres), 0.5 * np.minimum(means, sigmas[bins])
        )
    # Beyond the last bin, the variance is not trusted to grow faster than photon noise does.
    rise = max(fitted[-2] ** 2 - fitted[-3] ** 2, 0) / (places[-2] - places[-3] + 1e-200)
    fitted[-1] = min(fitted[-1], np.sqrt(fitted[-2] ** 2 + rise * (places[-1] - places[-2])))
    rising = np.diff(places, prepend=-np.inf) > 1e-6 * (highest - lowest)
    return Law(points=tuple(zip(places[rising].tolist(), fitted[rising].tolist(), strict=True)))


def _as_curve(line: Law, levels: Levels, lowest: float, highest: float) -> Law:
    """Return a falling line as points; it has no photons to count."""
    signals = np.sort(np.r_[np.linspace(lowest, highest, 8), levels.signals])
    signals = signals[np.diff(signals, prepend=-np.inf) > 1e-4 * (highest - lowest)]
    sigmas = np.sqrt(np.maximum(line.at(signals), 0.5 * levels.variances.min()))
    return Law(points=tuple(zip(signals.tolist(), sigmas.tolist(), strict=True)))


def _is_made_by_spots(line: Law, levels: Levels) -> bool:
    """On an even field, sharp spots raise a block's mean a little, and its variance by more."""
    is_even = np.ptp(levels.signals) ** 2 < 2 * levels.variances.min()
    return bool(is_even and levels.variances[-1] > 1.4 * line.at(levels.signals[-1]))


def fit_law(levels: Levels, lowest: float, highest: float, *, is_white: bool) -> Law:
    """Choose a law for signals from `lowest` to `highest`."""
    constant = _constant(levels)
    if np.ptp(levels.signals) < 1e-6 * constant.constant**0.5:
        return constant
    line = _line(levels)
    priced = [(constant, 0.0)]
    if line.gain > 0 and not _is_made_by_spots(line, levels):
        priced.append((line, _LINE_PRICE))
    if len(levels.signals) >= _BINS_FOR_A_CURVE:
        priced += _priced_curves(levels, constant, line, (lowest, highest), is_white=is_white)
    if is_white:  # texture only adds, so a law that is far above any bin follows it
        priced[1:] = [
            pair for pair in priced[1:] if all(pair[0].at(levels.signals) < _FAR * levels.variances)
        ]
    return min(priced, key=lambda pair: _misfit(levels, pair[0]) + pair[1])[0]


def _priced_curves(
    levels: Levels, constant: Law, line: Law, ends: tuple[float, float], *, is_white: bool
) -> list[tuple[Law, float]]:
    priced, curve = [], _curve(levels, *ends)
    if line.gain <= 0 and _misfit(levels, line) < _misfit(levels, constant) / 2:
        priced.append((_as_curve(line, levels, *ends), _FALLING_PRICE))
    course = np.log(curve.at(levels.signals))
    if np.ptp(course) > np.log(_LEAST_CURVE):
        detour = abs(np.diff(course)).sum() - abs(course[-1] - course[0])
        # Such a hump is usual only after a camera's software, whose noise is not white.
        priced.append((curve, _CURVE_PRICE + _DETOUR_PRICE * (2 if is_white else 1) * detour**2))
    return priced
