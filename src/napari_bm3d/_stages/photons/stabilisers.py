"""Transforms that give noise unit variance at every intensity, and their unbiased inverses.

Poisson-Gaussian noise goes through the generalised Anscombe transform, and returns through its
exact unbiased inverse (Mäkitalo and Foi 2013). The algebraic inverse would darken dim regions by
up to a quarter of a photon. For any other noise curve, the transform is the integral of 1 / sigma.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Integers, Matrix
from ..._noise import Curve
from ..._simd import Vector, kernel, pixelwise

_BUCKETS = 4096  # entries in the table that finds a value's segment of a polyline


@kernel
def _evaluate(values: Matrix, segments: Matrix, first_segment: Integers, scale: float) -> None:
    """Evaluate a polyline in place.

    A row of `segments` holds a segment's first x, last x, first y and slope. `first_segment` says
    where to start searching for each bucket of x, and `scale` is the buckets per unit of x.
    """
    for i in range(len(values)):
        value = values[i]
        bucket = (value - segments[0, 0]) * scale
        segment = np.uint64(
            first_segment[np.uint64(min(bucket, _BUCKETS - 1) if bucket > 0 else 0)]
        )
        while value > segments[segment, 1]:
            segment += np.uint64(1)
        values[i] = segments[segment, 2] + (value - segments[segment, 0]) * segments[segment, 3]


class Polyline:
    """Interpolates linearly between points with rising `xs`, and extrapolates beyond the ends."""

    def __init__(self, xs: Matrix, ys: Matrix) -> None:
        xs, distinct = np.unique(xs, return_index=True)  # rounding can join two points
        ys = ys[distinct]
        ends = np.r_[xs[1:-1], np.inf]
        self._segments = np.column_stack([xs[:-1], ends, ys[:-1], np.diff(ys) / np.diff(xs)])
        self._scale = _BUCKETS / float(xs[-1] - xs[0])
        buckets = xs[0] + np.arange(_BUCKETS) / self._scale
        self._first_segment = np.searchsorted(ends, buckets).astype(np.int32)

    def __call__(self, values: NDArray[Any]) -> Matrix:
        results = np.array(values, np.float64, order="C")
        _evaluate(results.reshape(-1), self._segments, self._first_segment, self._scale)
        return results


_TABLE_PHOTONS = 40  # the bias of the algebraic inverse is tabulated up to here


@pixelwise
def _anscombe(values: Vector, scale: Vector, shift: Vector, dark: Vector, factor: Vector) -> Vector:
    """Return `2 * sqrt(values * scale + shift) * factor`, continued linearly below the dark level.

    `dark` is what the root is taken of at zero photons. The variance falls no further below it, and
    with the straight line, padding and dead pixels come back from the inverse as they were.
    """
    counts = values * scale + shift
    above = counts.at_least(dark)
    return (above.sqrt() * 2 + (counts - above) * (1 / dark.sqrt())) * factor


@pixelwise
def _inverse(
    values: Vector, bias: Vector, factor: Vector, dark: Vector, shift: Vector, gain: Vector
) -> Vector:
    """Undo `_anscombe` by algebra, and add `bias`, which is in photons."""
    stabilised, slope = values * factor, dark.sqrt()
    above = stabilised.at_least(slope * 2)
    return (above * above * 0.25 + (stabilised - above) * slope + bias - shift) * gain


@pixelwise
def _deviations(signal: Vector, gain: Vector, shift: Vector, dark: Vector) -> Vector:
    """Return the noise's sigma in the image's units, floored at that of the dark level."""
    counts = signal * (1 / gain) + shift
    return dark.where_above(counts, dark, counts).sqrt() * gain


@lru_cache(maxsize=32)
def _inverse_bias(read_noise: float, sigma_factor: float) -> Polyline:
    """Return the correction to the algebraic inverse, in photons, by stabilised value.

    `read_noise` is in photons. For each photon rate, the transform is averaged over the Poisson and
    the Gaussian noise. The correction takes the inverse of that mean back to the rate.
    """
    rates = np.linspace(0, _TABLE_PHOTONS**0.5, 100)[:, None] ** 2
    photons = np.arange(3 * _TABLE_PHOTONS)
    probabilities = np.cumprod(
        np.where(photons, rates / np.maximum(photons, 1), np.exp(-rates)), axis=1
    )
    normal = np.linspace(-5, 5, 101)
    dark = 3 / 8 + read_noise**2
    outcomes = _anscombe(photons[:, None] + read_noise * normal, 1.0, dark, dark, 1.0)
    expected = (probabilities * np.average(outcomes, 1, np.exp(-(normal**2) / 2))).sum(axis=1)
    bias = rates[:, 0] + dark - _inverse(expected, 0 * expected, 1, dark, 0, 1)
    # Far below the dark level there is no noise to correct for.
    expected = np.r_[expected[0] - [4, 3, 1], expected, expected[-1] + 1]
    return Polyline(expected / sigma_factor, np.r_[0, 0, bias[0], bias, bias[-1]])


@dataclass(frozen=True)
class Stabiliser:
    """Stabilises noise whose variance is `gain * signal + variance`; `gain` may be zero."""

    gain: float
    variance: float
    #: A standard deviation, in the image's units.
    read_noise: float
    #: The filter assumes this many times the true sigma, so stabilised values are divided by it.
    sigma_factor: float

    @property
    def is_linear(self) -> bool:
        return not self.gain

    def forward(self, values: NDArray[Any]) -> NDArray[Any]:
        if not self.gain:
            return np.asarray(values * (1 / (self.sigma_factor * self.variance**0.5)))
        return np.asarray(
            _anscombe(values, 1 / self.gain, self._shift, self._dark, 1 / self.sigma_factor)
        )

    def backward(self, values: NDArray[Any]) -> NDArray[Any]:
        if not self.gain:
            return np.asarray(values * (self.sigma_factor * self.variance**0.5))
        bias = _inverse_bias(self.read_noise / self.gain, self.sigma_factor)(values)
        numbers = self.sigma_factor, self._dark, self._shift, self.gain
        return np.asarray(_inverse(values, bias, *numbers))

    def counts(self, signal: NDArray[Any]) -> Matrix:
        """Return photons plus the squared read noise, a sum that equals its own variance."""
        counts = np.multiply(signal, 1 / self.gain, dtype=float)
        counts += self.variance / self.gain / self.gain
        return np.asarray(counts)

    def signal(self, counts: NDArray[Any]) -> Matrix:
        """Undo `counts`."""
        signal = np.multiply(counts, self.gain, dtype=float)
        signal -= self.variance / self.gain
        return np.asarray(signal)

    @property
    def of_counts(self) -> "Stabiliser":
        """The same transform, of what `counts` returns."""
        return Stabiliser(1.0, 0.0, self.read_noise / self.gain, self.sigma_factor)

    def deviations(self, signal: NDArray[Any]) -> NDArray[np.float32]:
        """Return each pixel's sigma as the transform assumes it, without `sigma_factor`."""
        if not self.gain:
            return np.full(signal.shape, self.variance**0.5, np.float32)
        return np.asarray(_deviations(signal, self.gain, self._shift, self._dark), np.float32)

    @property
    def _shift(self) -> float:
        return 3 / 8 + self.variance / self.gain / self.gain

    @property
    def _dark(self) -> float:
        return 3 / 8 + (self.read_noise / self.gain) ** 2


_SEGMENTS = 8  # straight segments of the transform, between two points of the noise curve
# A curve that still rises at its end, as speckle's does, is extended in a straight line by this
# many points, each twice as far beyond the end as the one before.
_DOUBLINGS = 10


@dataclass(frozen=True)
class CurveStabiliser:
    """Stabilises noise whose sigma follows a curve. `sigma_factor` is as in `Stabiliser`."""

    #: Pairs of a signal and the sigma there.
    points: Curve
    sigma_factor: float
    is_linear = False

    @cached_property
    def _tables(self) -> tuple[Matrix, Matrix, Matrix]:
        """Return signals, the sigma at each, and their stabilised values."""
        signals, sigmas = np.array(self.points).T
        slope = (sigmas[-1] - sigmas[-2]) / (signals[-1] - signals[-2])
        if slope > 0:
            steps = (signals[-1] - signals[0]) / _SEGMENTS * 2.0 ** np.arange(_DOUBLINGS)
            signals, sigmas = (
                np.r_[signals, signals[-1] + steps],
                np.r_[sigmas, sigmas[-1] + slope * steps],
            )
        positions = np.arange((len(signals) - 1) * _SEGMENTS + 1) / _SEGMENTS
        signals, sigmas = (
            np.interp(positions, range(len(column)), column) for column in (signals, sigmas)
        )
        return (
            signals,
            sigmas,
            np.r_[0, np.cumsum(2 * np.diff(signals) / (sigmas[1:] + sigmas[:-1]))],
        )

    @cached_property
    def forward(self) -> Polyline:
        signals, _, stabilised = self._tables
        return Polyline(signals, stabilised / self.sigma_factor)

    @cached_property
    def backward(self) -> Polyline:
        """Invert without bias, to second order: add half the inverse's curvature."""
        signals, _, stabilised = self._tables
        places = np.r_[stabilised[0] - [1, 0.5], stabilised, stabilised[-1] + [0.5, 1]]
        before, at, after = Polyline(stabilised, signals)(places + np.c_[[-0.5, 0, 0.5]])
        return Polyline(places / self.sigma_factor, at + 2 * (before - 2 * at + after))

    @cached_property
    def _sigma_at(self) -> Polyline:
        return Polyline(*self._tables[:2])

    def deviations(self, signal: NDArray[Any]) -> Floats:
        signals = self._tables[0]
        within = np.clip(signal, signals[0], signals[-1])
        return self._sigma_at(within).astype(np.float32)
