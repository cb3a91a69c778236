"""Stabilise noise whose deviation is any curve of the signal, by integrating one over it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._noise import Curve
from .._simd import Floats, Matrix
from .polyline import Polyline

_STEPS = 8  # straight pieces between two points of the curve
# Where the curve still rises at its end, as speckle's does, it is followed for so many doublings.
_DOUBLINGS = 10


@dataclass(frozen=True)
class CurveStabiliser:
    """The transform of one channel. The noise is taken as `sigma_factor` times as large."""

    points: Curve
    sigma_factor: float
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
