"""Correct each pixel of a sensor to behave like the median one. Results keep this correction.

Each pixel's offset is subtracted and its gain divided out. A pixel with more read noise than the
median is then shrunk towards a local mean, in which noisier pixels have less weight.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._pipeline import result_dtype
from .._simd import kernel
from .._stages import fill_gaps, is_blank
from .maps import Maps

_REACH = 3  # the radius of the local mean's Gaussian, in pixels
_TAPS = np.exp(-(np.arange(-_REACH, _REACH + 1) ** 2) / (2 * 1.2**2)).astype(np.float32)
_MAX_SIGMAS = 4  # the part of a difference from the local mean beyond this is detail, and is kept
_BAND = 64  # rows that are corrected at a time, so that their sums stay in the cache


class TargetPixel(NamedTuple):
    """The median pixel, with the gain and the saturation that hold for one image."""

    offset: float
    variance: float
    gain: float
    #: The value of a saturated pixel, whatever its gain. The correction leaves it as it is.
    saturation: float


@kernel
def _sum_rows(raw: Floats, maps: Maps, target: TargetPixel, line: Floats, sums: Floats) -> None:
    """Smooth along x. `sums[0]` gets the weighted signal, and `sums[1]` the weights.

    `line` is scratch space for one row of each, with `_REACH` zeros at both ends.
    """
    width, variance = raw.shape[1], np.float32(target.variance)
    signals, weights = line[0, _REACH:], line[1, _REACH:]
    for y in range(len(raw)):
        values, offset, response, read_variance = raw[y], maps[0][y], maps[1][y], maps[2][y]
        for x in range(width):
            signal = (values[x] - offset[x]) / response[x]
            weight = variance / (read_variance[x] + variance)
            is_finite = abs(signal) < np.float32(1e30)
            signals[x] = signal * weight if is_finite else np.float32(0)
            weights[x] = weight if is_finite else np.float32(0)
        for quantity in range(2):
            total = sums[quantity, y]
            for x in range(width):
                total[x] = 0
            for k in range(len(_TAPS)):
                shifted = line[quantity, k:]
                for x in range(width):
                    total[x] += _TAPS[k] * shifted[x]


@kernel
def _correct_rows(
    raw: Floats,
    maps: Maps,
    target: TargetPixel,
    sums: Floats,
    first: int,
    line: Floats,
    out: Floats,
) -> None:
    """Smooth `sums` along y to get the local mean, and correct the rows from `first` into `out`.

    `line` is scratch space. The result is NaN where no pixel within `_REACH` has data.
    """
    level, variance = np.float32(target.offset), np.float32(target.variance)
    gain, saturation, zero = np.float32(target.gain), np.float32(target.saturation), np.float32(0)
    for y in range(first, first + len(out)):
        for quantity in range(2):
            total = line[quantity]
            for x in range(raw.shape[1]):
                total[x] = 0
            for row in range(max(0, y - _REACH), min(len(raw), y + _REACH + 1)):
                tap, row_sums = _TAPS[row - y + _REACH], sums[quantity, row]
                for x in range(raw.shape[1]):
                    total[x] += tap * row_sums[x]
        values, offset, response, read_variance = raw[y], maps[0][y], maps[1][y], maps[2][y]
        signals, weights, result = line[0], line[1], out[y - first]
        for x in range(raw.shape[1]):
            mean, signal = signals[x] / weights[x], (values[x] - offset[x]) / response[x]
            shot = gain * max(mean, zero)
            # Scaling the difference from the mean by `root` would leave as much noise as the median
            # pixel has. `root ** 1.5` goes further, as a noisy pixel also deserves less weight.
            root = np.sqrt(min((shot + variance) / (shot + read_variance[x]), np.float32(1)))
            limit = np.float32(_MAX_SIGMAS) * np.sqrt(shot + read_variance[x])
            signal -= (np.float32(1) - root * np.sqrt(root)) * min(
                max(signal - mean, -limit), limit
            )
            signal = saturation if values[x] == saturation else signal + level
            result[x] = signal if response[x] > 0 else mean + level


@dataclass(frozen=True, eq=False)
class SensorCorrection:
    #: The sensor's maps, cropped to start at the image's first pixel.
    maps: Maps
    target: TargetPixel

    def for_crop_at(self, top: int, left: int) -> "SensorCorrection":
        """Return the correction for a crop of the image that starts at this pixel."""
        return SensorCorrection(self.maps.window(top, left, self.maps.offset.shape), self.target)

    def _corrected(self, raw: Floats, maps: Maps) -> Floats:
        height, width = raw.shape
        out, sums = np.empty_like(raw), np.empty((2, _BAND + 2 * _REACH, width), np.float32)
        padded, line = np.zeros((2, 2, width + 2 * _REACH), np.float32)
        for top in range(0, height, _BAND):
            rows = slice(max(0, top - _REACH), top + _BAND + _REACH)
            band = (
                raw[rows],
                Maps(*(np.array(array[rows], order="C") for array in maps)),
                self.target,
            )
            _sum_rows(*band, padded, sums)
            _correct_rows(*band, sums, top - rows.start, line, out[top : top + _BAND])
        return out

    def __call__(self, plane: NDArray[Any], top: int, left: int) -> NDArray[Any]:
        """Correct a plane (channel, y, x) that starts at this pixel of the image.

        Missing pixels and constant channels are left as they are.
        """
        maps, data = self.maps.window(top, left, plane.shape[1:]), np.ma.getdata(plane)
        result = np.array(data, result_dtype(plane.dtype), order="C")
        for channel, values in zip(plane, result, strict=True):
            if is_blank(channel[None]):
                continue
            with np.errstate(over="ignore"):
                raw = np.ma.filled(channel.astype(np.float32, order="C"), np.nan)
            corrected, is_measured = self._corrected(raw, maps), np.isfinite(raw)
            if not (is_finite := np.isfinite(corrected))[is_measured].all():  # in a dead cluster
                fill_gaps(corrected, ~is_finite)
            np.copyto(values, corrected, where=is_measured)
        return np.ma.masked_array(result, plane.mask) if np.ma.isMaskedArray(plane) else result
