"""The variance as a function of the signal: a constant, a rising line or a curve.

The reader says which, and gives a first estimate. Under white noise, the finest detail makes a
constant or a line precise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._noise import Curve
from .._simd import Matrix
from .finest_detail import Line, finest_detail
from .reader import Reading

_ERRORS_ALIKE = 2.0  # the reader's errors go together, so each counts as this many times as large
# A gain is left out if the variance changes by less than this over the patches, there are too many
# photons for their skew to show it, and the pixels know it no better than this. A guess at it would
# only take light from the spots on such a ground.
_EVEN, _MANY_PHOTONS, _VAGUE = 0.15, 11, 0.28


class Law(NamedTuple):
    """`gain * signal + constant`, or if there are `points`, a curve through (signal, sigma)."""

    gain: float = 0.0
    constant: float = 0.0
    points: Curve = ()

    @property
    def has_noise(self) -> bool:
        return any(self)

    def at(self, signal: Matrix | float) -> Matrix:
        if self.points:
            return np.asarray(np.interp(signal, *np.array(self.points).T) ** 2)
        return np.asarray(self.gain * signal + self.constant)

    def times(self, factor: float) -> "Law":
        points = tuple((signal, sigma * factor**0.5) for signal, sigma in self.points)
        return Law(self.gain * factor, self.constant * factor, points)


def _line(reading: Reading, middle: float, sigma: float) -> Line:
    """Return the variance at `middle` and the gain, both in units of `sigma`."""
    signals, variances = (reading.knots - middle) / sigma, reading.variances / sigma**2
    weights = (_ERRORS_ALIKE * reading.errors * variances) ** -2

    def through_knots(gain: float) -> Line:
        return Line(float(np.average(variances - gain * signals, weights=weights)), gain)

    first, error = 0.0, 0.0
    if reading.form == "line":
        said = reading.gain / sigma
        error = _ERRORS_ALIKE * reading.gain_error * said
        offsets = signals - np.average(signals, weights=weights)
        rise, run = weights @ (offsets * variances), weights @ offsets**2
        first = float((said / error**2 + rise) / (1 / error**2 + run))
    line = through_knots(first)
    if reading.spectrum is not None or (detail := finest_detail(reading, middle, sigma)) is None:
        return line
    for _ in range(2 if error else 1):
        found = detail.regress(line, float(variances.min()))
        line = through_knots(
            first + (found.gain - first) * error**2 / (error**2 + found.gain_error**2)
        )
    is_even = line.gain * np.ptp(signals) < _EVEN * line.level
    is_bright = line.level > _MANY_PHOTONS * line.gain**2
    if is_even and is_bright and found.gain_error > _VAGUE * line.gain:
        line = through_knots(0.0)
    level = found.variance - line.gain * found.signal
    return line._replace(level=level + (line.level - level) / (1 + found.weight / weights.sum()))


def law_of(reading: Reading) -> Law:
    knots, form = reading.knots, reading.form
    middle, sigma = float(np.median(knots)), float(np.median(reading.variances)) ** 0.5
    if form == "none":
        return Law()
    if form == "curve" and np.ptp(knots) > sigma:
        return Law(
            points=tuple(zip(knots.tolist(), np.sqrt(reading.variances).tolist(), strict=True))
        )
    level, gain = _line(reading, middle, sigma)
    if not (level > 0 and gain >= 0):
        level, gain = _line(replace(reading, form="constant"), middle, sigma)
    return Law(float(gain * sigma), float(sigma * (level * sigma - gain * middle)))
