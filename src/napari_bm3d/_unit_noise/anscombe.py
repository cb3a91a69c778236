"""Give noise unit variance at every intensity, and come back without bias.

Signal-dependent noise goes through the generalised Anscombe transform, and returns through its
exact unbiased inverse (Mäkitalo and Foi 2013). The algebraic inverse would darken dim regions by
up to a quarter of a photon.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Matrix, Vector, pixelwise
from .polyline import Polyline

_TABLE_PHOTONS = 40


@pixelwise
def _anscombe(values: Vector, scale: Vector, shift: Vector, dark: Vector, factor: Vector) -> Vector:
    """Take the root of `values * scale + shift`, and below `dark` go on as a straight line.

    The variance falls no further there, and padding and dead pixels come back as they were.
    """
    counts = values * scale + shift
    above = counts.at_least(dark)
    return (above.sqrt() * 2 + (counts - above) * (1 / dark.sqrt())) * factor


@pixelwise
def _inverse(
    values: Vector, bias: Vector, factor: Vector, dark: Vector, shift: Vector, gain: Vector
) -> Vector:
    """Undo `_anscombe` by algebra, and add `bias`."""
    stabilised, slope = values * factor, dark.sqrt()
    above = stabilised.at_least(slope * 2)
    return (above * above * 0.25 + (stabilised - above) * slope + bias - shift) * gain


@pixelwise
def _deviations(signal: Vector, gain: Vector, shift: Vector, dark: Vector) -> Vector:
    counts = signal * (1 / gain) + shift
    return dark.where_above(counts, dark, counts).sqrt() * gain


@lru_cache(maxsize=32)
def _inverse_bias(read_noise: float, sigma_factor: float) -> Polyline:
    """Return what the algebraic inverse lacks, in photons."""
    rates = np.linspace(0, _TABLE_PHOTONS**0.5, 100)[:, None] ** 2
    photons = np.arange(3 * _TABLE_PHOTONS)
    chances = np.cumprod(np.where(photons, rates / np.maximum(photons, 1), np.exp(-rates)), axis=1)
    normal = np.linspace(-5, 5, 101)
    dark = 3 / 8 + read_noise**2
    outcomes = _anscombe(photons[:, None] + read_noise * normal, 1.0, dark, dark, 1.0)
    expected = (chances * np.average(outcomes, 1, np.exp(-(normal**2) / 2))).sum(axis=1)
    bias = rates[:, 0] + dark - _inverse(expected, 0 * expected, 1, dark, 0, 1)
    # Far below the dark level there is no noise to correct for.
    expected = np.r_[expected[0] - [4, 3, 1], expected, expected[-1] + 1]
    return Polyline(expected / sigma_factor, np.r_[0, 0, bias[0], bias, bias[-1]])


@dataclass(frozen=True)
class Stabiliser:
    """The transform of one channel. The noise is taken as `sigma_factor` times as large."""

    gain: float
    variance: float
    read_noise: float
    sigma_factor: float

    @property
    def is_linear(self) -> bool:
        return not self.gain

    def forward(self, values: Matrix) -> Matrix:
        if not self.gain:
            return np.asarray(values * (1 / (self.sigma_factor * self.variance**0.5)))
        return np.asarray(
            _anscombe(values, 1 / self.gain, self._shift, self._dark, 1 / self.sigma_factor)
        )

    def backward(self, values: Matrix) -> Matrix:
        if not self.gain:
            return np.asarray(values * (self.sigma_factor * self.variance**0.5))
        bias = _inverse_bias(self.read_noise / self.gain, self.sigma_factor)(values)
        numbers = self.sigma_factor, self._dark, self._shift, self.gain
        return np.asarray(_inverse(values, bias, *numbers))

    def counts(self, signal: NDArray[Any]) -> Matrix:
        """Return the photons plus the read noise squared, which is their variance."""
        counts = np.multiply(signal, 1 / self.gain, dtype=float)
        counts += self.variance / self.gain / self.gain
        return np.asarray(counts)

    def signal(self, counts: NDArray[Any]) -> Matrix:
        signal = np.multiply(counts, self.gain, dtype=float)
        signal -= self.variance / self.gain
        return np.asarray(signal)

    def deviations(self, signal: NDArray[Any]) -> NDArray[np.float32]:
        """Return the noise at each pixel, as the transform assumes it."""
        if not self.gain:
            return np.full(signal.shape, self.variance**0.5, np.float32)
        return np.asarray(_deviations(signal, self.gain, self._shift, self._dark), np.float32)

    @property
    def _shift(self) -> float:
        return 3 / 8 + self.variance / self.gain / self.gain

    @property
    def _dark(self) -> float:
        return 3 / 8 + (self.read_noise / self.gain) ** 2
