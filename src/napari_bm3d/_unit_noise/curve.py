"""Stabilise noise whose deviation is any curve of the signal, by integrating one over it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._noise import Curve
from .._simd import Floats, Matrix

_STEPS = 8  # straight pieces between two points of the curve
# Where the curve still rises at its end, as speckle's does, it is followed for so many doublings.
_DOUBLINGS = 10


def _extended(values: Matrix, table: Matrix, results: Matrix) -> Matrix:
    """Interpolate, and beyond the table go on with the slopes of its ends."""
    first, last = np.diff(results)[[0, -1]] / np.diff(table)[[0, -1]]
    below, above = np.minimum(values - table[0], 0), np.maximum(values - table[-1], 0)
    return np.asarray(np.interp(values, table, results) + first * below + last * above)


@dataclass(frozen=True)
class CurveStabiliser:
    """The transform of one channel. `spread` is the noise that it divides by in the end."""

    points: Curve
    spread: float
    is_linear = False

    @cached_property
    def _tables(self) -> tuple[Matrix, Matrix, Matrix]:
        """Return signals, the noise at each, and where each goes."""
        signals, sigmas = np.array(self.points).T
        slope = (sigmas[-1] - sigmas[-2]) / (signals[-1] - signals[-2])
        if slope > 0:
            steps = (signals[-1] - signals[0]) / _STEPS * 2.0 ** np.arange(_DOUBLINGS)
            signals, sigmas = (
                np.r_[signals, signals[-1] + steps],
                np.r_[sigmas, sigmas[-1] + slope * steps],
            )
        places = np.arange((len(signals) - 1) * _STEPS + 1) / _STEPS
        signals, sigmas = (np.interp(places, range(len(each)), each) for each in (signals, sigmas))
        return (
            signals,
            sigmas,
            np.r_[0, np.cumsum(2 * np.diff(signals) / (sigmas[1:] + sigmas[:-1]))],
        )

    def forward(self, values: Matrix) -> Matrix:
        signals, _, stabilised = self._tables
        return _extended(values, signals, stabilised / self.spread)

    def backward(self, values: Matrix) -> Matrix:
        """Invert without bias, to second order: add half the inverse's curvature."""
        signals, _, stabilised = self._tables
        places = np.r_[stabilised[0] - [1, 0.5], stabilised, stabilised[-1] + [0.5, 1]]
        before, at, after = (_extended(places + h, stabilised, signals) for h in (-0.5, 0, 0.5))
        return _extended(values, places / self.spread, at + 2 * (before - 2 * at + after))

    def deviations(self, signal: NDArray[Any]) -> Floats:
        signals, sigmas, _ = self._tables
        return np.asarray(np.interp(signal, signals, sigmas), np.float32)
