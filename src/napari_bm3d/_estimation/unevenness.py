"""Tell whether the noise's level changes over the field, or from plane to plane."""

from typing import NamedTuple

import numpy as np

from .block_bands import neighbour_sum
from .reader import Reading

# Under these spreads, following the level gains nothing. Above them, the judge decides.
_OVER_FIELD, _BETWEEN_PIECES = 0.15, 0.12
_LEAST_ERROR = 0.1  # of a patch's level, however sure the reader is


class Unevenness(NamedTuple):
    """Spreads of the variance's logarithm."""

    within_pieces: float = 0.0
    between_pieces: float = 0.0

    @property
    def matters(self) -> tuple[bool, bool]:
        return self.within_pieces > _OVER_FIELD, self.between_pieces > _BETWEEN_PIECES


def unevenness_of(reading: Reading) -> Unevenness:
    """Take the variances, within and between the pieces, of what the brightness leaves open."""
    patches = reading.patches
    expected = np.interp(patches.brightness, reading.knots, np.log(reading.variances))
    levels = patches.on_grid(np.log(reading.local) - expected)
    weights = patches.on_grid(1 / (reading.local_errors**2 + _LEAST_ERROR**2))
    totals = weights.sum(axis=(1, 2), keepdims=True)
    pieces = (weights * levels).sum(axis=(1, 2), keepdims=True) / (totals + 1e-200)
    votes = np.minimum(totals, np.median(totals[totals > 0]))
    between = np.average((pieces - np.average(pieces, weights=votes)) ** 2, weights=votes)
    # Only what a patch has in common with its neighbours counts, so chance does not.
    rest = np.sqrt(weights) * (levels - pieces)
    pairs = np.sum(np.sqrt(weights) * neighbour_sum(np.sqrt(weights)))
    within = np.sum(rest * neighbour_sum(rest)) / (pairs + 1e-200)
    return Unevenness(float(max(within, 0) ** 0.5), float(between**0.5))
