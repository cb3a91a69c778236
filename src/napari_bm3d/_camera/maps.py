"""The maps of a sensor, as they are used: against its median pixel."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats

_LEAST_RESPONSE = 0.2  # under it, a pixel is dead


class Maps(NamedTuple):
    offset: Floats
    #: A pixel's gain over the median's, or 0 if it is dead.
    response: Floats
    #: Of the read noise, in the median pixel's counts.
    variance: Floats

    def window(self, top: int, left: int, shape: tuple[int, ...]) -> "Maps":
        return Maps(*(each[top : top + shape[0], left : left + shape[1]] for each in self))


class MedianPixel(NamedTuple):
    offset: float
    variance: float
    #: None if the calibration has none.
    gain: float | None


def against_the_median(offset: Any, variance: Any, gain: Any) -> tuple[Maps, MedianPixel]:
    """A dead pixel gets the median's offset and variance."""
    gains = np.ones(offset.shape, np.float32) if gain is None else gain
    is_alive = np.isfinite(offset) & np.isfinite(gains) & (gains > 0)
    is_alive &= np.isfinite(variance) & (variance > 0)
    if is_alive.mean() < 0.5:
        raise ValueError(
            "Most pixels have no offset, or a variance or a gain that is not above 0. Give the "
            "maps in the order offset, variance, gain, in the camera's counts."
        )
    level, usual_gain = (float(np.median(each[is_alive])) for each in (offset, gains))
    response = gains / np.float32(usual_gain)
    is_alive &= response > _LEAST_RESPONSE
    own = variance / np.where(is_alive, response, 1) ** 2
    usual = MedianPixel(
        level, float(np.median(own[is_alive])), None if gain is None else usual_gain
    )
    pairs = (offset, level), (response, 0), (own, usual.variance)
    return Maps(*(np.where(is_alive, each, np.float32(dead)) for each, dead in pairs)), usual
