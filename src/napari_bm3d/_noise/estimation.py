"""Estimate the noise of an image."""

import numpy as np
from numpy.typing import NDArray


def estimate_sigma(pieces: NDArray[np.float64]) -> float:
    """Return the median-based deviation of the finest diagonal detail of pieces (piece, y, x)."""
    with np.errstate(invalid="ignore"):
        detail = np.diff(np.diff(pieces, axis=1), axis=2) / 2
    detail = np.abs(detail[np.isfinite(detail) & (detail != 0)])
    return float(np.median(detail) / 0.6745) if len(detail) else 0.0
