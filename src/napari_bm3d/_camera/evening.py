"""The stage that makes every pixel like the median one. It is not undone.

Offset and gain are divided out. A pixel with more read noise than the median's is then drawn
towards a mean of its neighbours, in which each counts by how well it measures.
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

_REACH = 3
_TAPS = np.exp(-(np.arange(-_REACH, _REACH + 1) ** 2) / (2 * 1.2**2)).astype(np.float32)
_MOST_SIGMAS = 4  # what lies further from the neighbours is detail, and stays
_BAND = 64  # rows, whose sums stay in the cache


class Usual(NamedTuple):
    """The median pixel."""

    offset: float
    variance: float
    gain: float
    #: A saturated pixel holds this value, whatever its gain.
    top: float


@kernel
def _sum_rows(raw: Floats, maps: Maps, usual: Usual, line: Floats, sums: Floats) -> None:
    """Fill [weighted light or weight, y, x] with sums along x."""
    width, variance = raw.shape[1], np.float32(usual.variance)
    lights, weights = line[0, _REACH:], line[1, _REACH:]
    for y in range(len(raw)):
        values, offset, response, own = raw[y], maps[0][y], maps[1][y], maps[2][y]
        for x in range(width):
            light = (values[x] - offset[x]) / response[x]
            weight = variance / (own[x] + variance)
            is_known = abs(light) < np.float32(1e30)
            lights[x] = light * weight if is_known else np.float32(0)
            weights[x] = weight if is_known else np.float32(0)
        for part in range(2):
            total = sums[part, y]
            for x in range(width):
                total[x] = 0
            for k in range(len(_TAPS)):
                shifted = line[part, k:]
                for x in range(width):
                    total[x] += _TAPS[k] * shifted[x]


@kernel
def _even_rows(
    raw: Floats, maps: Maps, usual: Usual, sums: Floats, first: int, line: Floats, out: Floats
) -> None:
    """`out` starts at the row `first` of the others. It gets NaN where nothing is known."""
    level, variance = np.float32(usual.offset), np.float32(usual.variance)
    gain, top, zero = np.float32(usual.gain), np.float32(usual.top), np.float32(0)
    for y in range(first, first + len(out)):
        for part in range(2):
            total = line[part]
            for x in range(raw.shape[1]):
                total[x] = 0
            for row in range(max(0, y - _REACH), min(len(raw), y + _REACH + 1)):
                tap, along = _TAPS[row - y + _REACH], sums[part, row]
                for x in range(raw.shape[1]):
                    total[x] += tap * along[x]
        values, offset, response, own = raw[y], maps[0][y], maps[1][y], maps[2][y]
        lights, weights, result = line[0], line[1], out[y - first]
        for x in range(raw.shape[1]):
            mean, light = lights[x] / weights[x], (values[x] - offset[x]) / response[x]
            shot = gain * max(mean, zero)
            # Its root alone would give the usual noise. Such a pixel also deserves less weight.
            root = np.sqrt(min((shot + variance) / (shot + own[x]), np.float32(1)))
            limit = np.float32(_MOST_SIGMAS) * np.sqrt(shot + own[x])
            light -= (np.float32(1) - root * np.sqrt(root)) * min(max(light - mean, -limit), limit)
            light = top if values[x] == top else light + level
            result[x] = light if response[x] > 0 else mean + level


@dataclass(frozen=True, eq=False)
class Evening:
    #: From the image's first pixel on.
    maps: Maps
    usual: Usual

    def from_pixel(self, top: int, left: int) -> "Evening":
        """Return it for a part of the image."""
        return Evening(self.maps.window(top, left, self.maps.offset.shape), self.usual)

    def _evened(self, raw: Floats, maps: Maps) -> Floats:
        height, width = raw.shape
        out, sums = np.empty_like(raw), np.empty((2, _BAND + 2 * _REACH, width), np.float32)
        padded, line = np.zeros((2, 2, width + 2 * _REACH), np.float32)
        for top in range(0, height, _BAND):
            rows = slice(max(0, top - _REACH), top + _BAND + _REACH)
            band = raw[rows], Maps(*(np.array(each[rows], order="C") for each in maps)), self.usual
            _sum_rows(*band, padded, sums)
            _even_rows(*band, sums, top - rows.start, line, out[top : top + _BAND])
        return out

    def __call__(self, plane: NDArray[Any], top: int, left: int) -> NDArray[Any]:
        """Take (channel, y, x) that starts at this pixel of the image. Missing pixels stay."""
        maps, given = self.maps.window(top, left, plane.shape[1:]), np.ma.getdata(plane)
        result = np.array(given, result_dtype(plane.dtype), order="C")
        for channel, values in zip(plane, result, strict=True):
            if is_blank(channel[None]):
                continue
            with np.errstate(over="ignore"):
                raw = np.ma.filled(channel.astype(np.float32, order="C"), np.nan)
            evened, is_measured = self._evened(raw, maps), np.isfinite(raw)
            if not (is_known := np.isfinite(evened))[is_measured].all():  # in a dead cluster
                fill_gaps(evened, ~is_known)
            np.copyto(values, evened, where=is_measured)
        return np.ma.masked_array(result, plane.mask) if np.ma.isMaskedArray(plane) else result
