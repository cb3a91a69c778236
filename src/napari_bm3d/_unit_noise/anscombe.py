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

from .._simd import Matrix, kernel
from .polyline import Polyline

_TABLE_PHOTONS = 40


@kernel
def _take_roots(values: Matrix, scale: float, shift: float, dark: float, factor: float) -> None:
    slope = dark**-0.5
    for i in range(len(values)):
        counts = values[i] * scale + shift
        above = max(counts, dark)
        values[i] = (2 * np.sqrt(above) + (counts - above) * slope) * factor


@kernel
def _undo_roots(values: Matrix, dark: float) -> None:
    slope = dark**0.5
    for i in range(len(values)):
        above = max(values[i], 2 * slope)
        values[i] = above * above * 0.25 + (values[i] - above) * slope


def _anscombe(values: Matrix, scale: float, shift: float, dark: float, factor: float) -> Matrix:
    """Take the root of `values * scale + shift`, and below `dark` go on as a straight line.

    The variance falls no further there, and padding and dead pixels come back as they were.
    """
    results = np.array(values, np.float64, order="C")
    _take_roots(results.reshape(-1), scale, shift, dark, factor)
    return results


def _algebraic_inverse(stabilised: Matrix, dark: float) -> Matrix:
    results = np.array(stabilised, np.float64, order="C")
    _undo_roots(results.reshape(-1), dark)
    return results


@lru_cache(maxsize=32)
def _inverse_bias(read_noise: float) -> Polyline:
    """Return what the algebraic inverse lacks, in photons."""
    rates = np.linspace(0, _TABLE_PHOTONS**0.5, 100)[:, None] ** 2
    photons = np.arange(3 * _TABLE_PHOTONS)
    chances = np.cumprod(np.where(photons, rates / np.maximum(photons, 1), np.exp(-rates)), axis=1)
    normal = np.linspace(-5, 5, 101)
    dark = 3 / 8 + read_noise**2
    outcomes = _anscombe(photons[:, None] + read_noise * normal, 1.0, dark, dark, 1.0)
    expected = (chances * np.average(outcomes, 1, np.exp(-(normal**2) / 2))).sum(axis=1)
    bias = rates[:, 0] + dark - _algebraic_inverse(expected, dark)
    # Far below the dark level there is no noise to correct for.
    expected = np.r_[expected[0] - [4, 3, 1], expected, expected[-1] + 1]
    return Polyline(expected, np.r_[0, 0, bias[0], bias, bias[-1]])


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
        return _anscombe(values, 1 / self.gain, self._shift, self._dark, 1 / self.sigma_factor)

    def backward(self, values: Matrix) -> Matrix:
        if not self.gain:
            return np.asarray(values * (self.sigma_factor * self.variance**0.5))
        stabilised = values * self.sigma_factor
        correction = _inverse_bias(self.read_noise / self.gain)(stabilised)
        return np.asarray(
            (_algebraic_inverse(stabilised, self._dark) + correction - self._shift) * self.gain
        )

    def counts(self, signal: NDArray[Any]) -> Matrix:
        """Return the photons plus the read noise squared, which is their variance."""
        return np.asarray(signal * (1 / self.gain) + self.variance / self.gain / self.gain)

    def signal(self, counts: NDArray[Any]) -> Matrix:
        return np.asarray(np.multiply(counts, self.gain, dtype=float) - self.variance / self.gain)

    def deviations(self, signal: NDArray[Any]) -> NDArray[np.float32]:
        """Return the noise at each pixel, as the transform assumes it."""
        if not self.gain:
            return np.full(signal.shape, self.variance**0.5, np.float32)
        photons = np.maximum(signal * (1 / self.gain) + self._shift, self._dark)
        return np.asarray(np.sqrt(photons, dtype=np.float32) * self.gain)

    @property
    def _shift(self) -> float:
        return 3 / 8 + self.variance / self.gain / self.gain

    @property
    def _dark(self) -> float:
        return 3 / 8 + (self.read_noise / self.gain) ** 2
