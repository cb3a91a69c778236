"""A sensor's offset, gain and read-noise maps, expressed relative to its median pixel."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats

_MIN_RESPONSE = 0.2  # a pixel with under this share of the median gain is dead


class Maps(NamedTuple):
    offset: Floats
    #: A pixel's gain divided by the median gain, or 0 if it is dead.
    response: Floats
    #: The variance of the read noise, after the pixel's counts are divided by its response.
    variance: Floats

    def window(self, top: int, left: int, shape: tuple[int, ...]) -> "Maps":
        return Maps(*(array[top : top + shape[0], left : left + shape[1]] for array in self))


class MedianPixel(NamedTuple):
    offset: float
    variance: float
    #: None if the camera was calibrated without a gain.
    gain: float | None


def relative_to_median(offset: Any, variance: Any, gain: Any) -> tuple[Maps, MedianPixel]:
    """Return the maps and the median pixel. A dead pixel gets the median offset and variance."""
    gains = np.ones(offset.shape, np.float32) if gain is None else gain
    is_alive = np.isfinite(offset) & np.isfinite(gains) & (gains > 0)
    is_alive &= np.isfinite(variance) & (variance > 0)
    if is_alive.mean() < 0.5:
        raise ValueError(
            "Most pixels have no offset, or a variance or a gain that is not above 0. Give the "
            "maps in the order offset, variance, gain, in the camera's counts."
        )
    median_offset, median_gain = (float(np.median(values[is_alive])) for values in (offset, gains))
    response = gains / np.float32(median_gain)
    is_alive &= response > _MIN_RESPONSE
    scaled_variance = variance / np.where(is_alive, response, 1) ** 2
    median = MedianPixel(
        median_offset,
        float(np.median(scaled_variance[is_alive])),
        None if gain is None else median_gain,
    )
    pairs = (offset, median_offset), (response, 0), (scaled_variance, median.variance)
    return Maps(*(np.where(is_alive, values, np.float32(fill)) for values, fill in pairs)), median
