"""Turn the caller's `sigma` into the noise of each channel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._noise.estimation import estimate_sigma
from .checks import warn
from .sampling import Sample


def checked_sigmas(sigma: Any, channels: int) -> NDArray[np.float64]:
    """Return one value per channel."""
    values = np.asarray(sigma)
    if values.dtype.kind not in "uif":
        raise TypeError(f"sigma is {sigma!r}. Give a number, one per channel, or None to estimate.")
    if values.ndim > 1 or values.size not in (1, channels):
        raise ValueError(
            f"sigma has {values.size} values but the image has {channels} "
            f"channel{'s' * (channels != 1)}. Give one value, or one per channel."
        )
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"sigma is {sigma!r}. Give a finite value of at least 0, or None.")
    return np.broadcast_to(values, channels).astype(np.float64)


def warn_of_wrong_unit(sigmas: NDArray[np.float64], sample: Sample, dtype: np.dtype[Any]) -> None:
    largest = sigmas.max()
    extent = np.ptp(sample.values) if len(sample.values) >= 16 else 0
    # Rounding to integers alone leaves noise of 0.29.
    too_small = dtype.kind in "ui" and 0 < largest < 0.29 and extent > 16
    if too_small or largest > 2 * extent > 0:
        warn(
            f"sigma={largest:g} looks like the wrong unit for a {dtype} image whose values span "
            f"about {extent:.3g}. Give sigma in the units of the image, or None to estimate it."
        )


def estimated_sigmas(sample: Sample, channels: int) -> NDArray[np.float64]:
    return np.array([estimate_sigma(sample.pieces(slice(c, c + 1))[0]) for c in range(channels)])
