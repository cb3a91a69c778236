"""Find the dark of an image. No light is fainter, and that is what keeps a solver from ringing."""

from statistics import NormalDist

import numpy as np

from .._arrays import Matrix
from .._noise import Law
from .._simd import binned
from .._stages import is_blank

_BIN = 4
_DARKEST = 4  # the rank of the bin that counts as darkest; dead pixels may lie under it
# A background that is too high costs decibels, and one that is too low a tenth of one.
_EXTRAPOLATION = 1.3


def find_background(pieces: Matrix, law: Law) -> float:
    """Return the level of the empty parts of (piece, y, x), or less than any if none is empty.

    An empty part shows as a pile of darkest values that differ only by their noise. Otherwise blur
    has lifted them, and the slope of their quantiles says by about how much.
    """
    if shown := [piece for piece in pieces if not is_blank(piece[None])]:
        pieces = np.array(shown)
    means = binned(pieces, (_BIN, _BIN))
    means = means[np.isfinite(means)]
    if len(means) < 4 * _DARKEST:
        return float(pieces[np.isfinite(pieces)].min()) if np.isfinite(pieces).any() else 0.0
    shares = np.maximum(_DARKEST / len(means), [0, 0.02, 0.2])
    levels = np.quantile(means, shares)
    scatter = law.sigmas(levels[:1]) / _BIN
    darkest, dark, common = levels - scatter * list(map(NormalDist().inv_cdf, shares))
    return float(min(darkest - _EXTRAPOLATION * max(dark - darkest, 0), dark, common))
