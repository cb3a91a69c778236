"""What the network is told about a plane, beside its pixels."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Matrix
from .bands import band_noise

#: The methods that the network was fitted after. "mean" is the mean of a stack's planes.
METHODS = "normal", "fast", "ensemble", "stack", "mean"
_COMPONENTS = "grey", "luminance", "chrominance"
_LEAST_NOISE = 0.02  # in a band, as a share of what white noise has there
# A model's spectrum of 8 x 8 resolves only the finest bands, and can swing wildly beyond them. So
# the others may fall only as those do, and no faster than the noise of a tomogram.
_RESOLVED_BANDS, _STEEPEST_FALL = 3, 0.5**0.5


class Situation(NamedTuple):
    #: One of `METHODS`.
    method: str
    #: "grey" for a channel that was denoised on its own, "luminance" or "chrominance".
    component: str
    #: The noise's spectral density, or None for white noise.
    density: Matrix | None

    def band_noise(self) -> Matrix:
        """Return the noise's sigma in each band."""
        levels = np.maximum(band_noise(self.density) / band_noise(None), _LEAST_NOISE)
        fall = np.clip(levels[_RESOLVED_BANDS - 1] / levels[_RESOLVED_BANDS - 2], _STEEPEST_FALL, 1)
        for band in range(_RESOLVED_BANDS, len(levels)):
            levels[band] = max(levels[band], fall * levels[band - 1])
        return np.asarray(levels * band_noise(None))

    def as_numbers(self) -> Floats:
        """Return the logarithm of each band's noise over that of white noise, and then flags."""
        levels = self.band_noise() / band_noise(None)
        flags = [name in (self.method, self.component) for name in METHODS[1:] + _COMPONENTS[1:]]
        return np.array([*np.log(levels), *flags], np.float32)
