"""Stand-ins for missing pixels, so that methods see finite planes."""

import numpy as np
from numpy.typing import NDArray

from .._simd import Floats


def _halved(values: Floats) -> Floats:
    """Sum squares of 2 x 2."""
    rows = values[::2].copy()
    rows[: len(values) // 2] += values[1::2]
    total = rows[:, ::2].copy()
    total[:, : values.shape[1] // 2] += rows[:, 1::2]
    return total


def fill_gaps(plane: Floats, missing: NDArray[np.bool_]) -> None:
    """Fill missing pixels with the mean of the smallest square around them that has data.

    Copying the nearest pixel instead would draw its noise out into streaks that pass for signal.
    """
    np.copyto(plane, 0, where=missing)
    if plane.size == 1 or not missing.any():
        return
    counts = _halved((~missing).astype(np.float32))
    coarse = _halved(plane)
    coarse /= np.maximum(counts, 1)
    fill_gaps(coarse, counts == 0)
    enlarged = coarse.repeat(2, axis=1).repeat(2, axis=0)
    np.copyto(plane, enlarged[: plane.shape[0], : plane.shape[1]], where=missing)
