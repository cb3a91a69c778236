"""Measure how well a sensor's maps match the fixed pattern in an image.

A high-pass filter (the second difference along y and x) removes nearly all of a scene that a lens
has blurred. The detail that remains comes from the offset, gain and noise of single pixels, and is
regressed on the sensor's maps of these, after the same filter. The response map holds each pixel's
gain relative to the median.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._pipeline import Sample, spread_pairs
from .maps import Maps, MedianPixel

_BLOCK = 8  # the side of the blocks in which the signal and the noise are measured
_READ_ONE_IN = 16  # about one in this many of the image's values is read
_PIXELS = 1 << 16, 1 << 20  # the fewest and the most values to aim for
_MAX_PLANES = 16  # the most planes that are read
_CLIP = np.float32(4)  # sigmas; a hot pixel must not decide the fit
_MEDIAN_SQUARE = 0.455  # of a standard normal value
_ERROR_INFLATION = 70 / 36  # the filter correlates neighbours, which widens a standard error
# The lowest slopes for offset, response and variance. A map is refuted if its slope is surely
# lower. Under a half, subtracting the map adds to the pattern. The bound for the variance is lower,
# as a blinking pixel shows less than its variance.
_MIN_SLOPES = 0.5, 0.5, 0.3
_SURE = 3  # standard errors by which a slope must fall short
#: The z-score above which a fit is a match. No position on any sensor fits this well by chance.
MATCH_Z = 7.0


def _separable_filter(values: Floats, taps: tuple[float, float]) -> Floats:
    side, middle = map(np.float32, taps)
    rows = side * (values[..., :-2, :] + values[..., 2:, :]) + middle * values[..., 1:-1, :]
    return np.asarray(side * (rows[..., :-2] + rows[..., 2:]) + middle * rows[..., 1:-1])


def _high_pass(values: Floats) -> Floats:
    return _separable_filter(values, (6**-0.5, -2 * 6**-0.5))


def _patterns(maps: Maps) -> list[Floats]:
    """Return the offset, the response and the variance, as they appear after `_high_pass`."""
    response = np.where(maps.response > 0, maps.response, 1)
    return [
        _high_pass(maps.offset),
        _high_pass(response),
        _separable_filter(maps.variance, (1 / 6, 4 / 6)),  # variances add by the squared taps
    ]


def _in_blocks(values: Floats) -> Floats:
    """Rearrange (..., y, x) as (..., block, pixel)."""
    *others, height, width = values.shape
    blocks = values.reshape(*others, height // _BLOCK, _BLOCK, width // _BLOCK, _BLOCK)
    return blocks.swapaxes(-2, -3).reshape(*others, -1, _BLOCK**2)


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))


class Slope(NamedTuple):
    """The slope of the image's regression on one map, and its standard error. A true map has 1."""

    value: float
    error: float


class MapFit(NamedTuple):
    offset: Slope
    response: Slope
    variance: Slope

    @staticmethod
    def unknown() -> "MapFit":
        return MapFit(*[Slope(0, math.inf)] * 3)

    @property
    def refuted(self) -> set[str]:
        """The names of the maps that the image contradicts."""
        triples = zip(self._fields, self, _MIN_SLOPES, strict=True)
        return {name for name, slope, least in triples if slope.value + _SURE * slope.error < least}

    @property
    def significance(self) -> float:
        """The combined z-score of the slopes that are positive."""
        return math.hypot(*(max(0, slope.value / slope.error) for slope in self))


def _slope(observed: Floats, expected: Floats) -> Slope:
    """Regress `observed` on `expected`, through the origin.

    A pixel has the same pattern in every plane, so it is one sample for the standard error.
    """
    products, power = (observed * expected).sum(axis=0), float(np.square(expected).sum())
    if power < 1e-3:
        return Slope(0, math.inf)
    scatter = math.sqrt(max(float(np.square(products).sum()), power / 4))
    return Slope(float(products.sum()) / power, _ERROR_INFLATION * scatter / power)


class Evidence:
    """The detail in a central window of a few planes. Its arrays are (plane, block, pixel)."""

    def __init__(self, sample: Sample, median: MedianPixel, longest: int) -> None:
        """`longest` is the window's largest side, in pixels."""
        layout, self._median = sample.layout, median
        # Whole blocks, plus the pixel at each end that the high-pass filter drops.
        sides = [max(0, min(n, longest) - 2) // _BLOCK * _BLOCK + 2 for n in layout.plane_shape]
        #: The window's shape.
        self.shape = sides[0], sides[1]
        #: The row and the column of the image at which the window starts.
        self.corner = (np.array(layout.plane_shape) - sides) // 2
        raw = self._read(sample) if min(sides) > 2 else np.zeros((0, *sides), np.float32)
        highest = np.fmax.reduce(raw, None, initial=-np.inf)
        #: The value of saturated pixels, if the window has some.
        self.saturation = float(highest) if np.count_nonzero(raw == highest) > _BLOCK else None
        if not len(raw):  # the image is too small: stand in one blank block, which will not be used
            raw = np.zeros((1, _BLOCK + 2, _BLOCK + 2), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            detail = _in_blocks(_high_pass(raw))
            interquartile = np.sort(_in_blocks(raw[:, 1:-1, 1:-1]))[
                ..., _BLOCK**2 // 4 : -(_BLOCK**2) // 4
            ]
            signals = interquartile.mean(axis=-1, keepdims=True) - median.offset
            squares = np.square(detail)
        low, middle = np.sort(squares)[..., [_BLOCK**2 // 4, _BLOCK**2 // 2]].transpose(2, 0, 1)
        #: Marks the blocks that have noise, and no missing pixel.
        self._is_used = is_used = np.isfinite(squares.sum(axis=-1)) & (low > 1e-6 * median.variance)
        #: Each block's noise variance, from the median of its squared detail.
        self._variances = np.where(is_used, middle / _MEDIAN_SQUARE, np.inf)[..., None]
        self._detail, self._signals = (
            np.where(is_used[..., None], a, 0) for a in (detail, signals)
        )
        self._scales = self._variances**-0.5
        self._z_scores = (self._detail * self._scales).clip(-_CLIP, _CLIP)
        #: The log of each pixel's squared detail, which is what the variance map must predict.
        self._logs = _centred(np.log1p(np.square(self._detail * self._scales)))

    def _read(self, sample: Sample) -> Floats:
        layout, (top, left), (height, width) = sample.layout, self.corner.tolist(), self.shape
        wanted = int(np.clip(layout.size // _READ_ONE_IN, *_PIXELS)) // (
            height * width * layout.channels
        )
        planes = math.prod(layout.stack_shape)
        count = int(np.clip(wanted, min(3, planes), min(_MAX_PLANES, planes)))
        keys = []
        for plane in sorted({plane for _, plane in spread_pairs(count, 1, planes)}):
            index = tuple(slice(i, i + 1) for i in np.unravel_index(plane, layout.stack_shape))
            window = slice(top, top + height), slice(left, left + width)
            keys.append(layout.key(index, slice(None), window))
        with np.errstate(over="ignore"):
            pieces = [block[0].astype(np.float32) for block in sample.blocks(keys)]
        return np.concatenate([np.ma.filled(piece, np.nan) for piece in pieces])

    @property
    def is_empty(self) -> bool:
        return not self._is_used.any()

    @property
    def darkest(self) -> float:
        """The signal above the offset in a dim block: the 10th percentile."""
        return float(np.quantile(self._signals[self._is_used], 0.1))

    def _expected_logs(self, variances: Floats, typical: Floats | float) -> Floats:
        """Approximate the mean of log(1 + x * x), for a pixel's noise x in its block's sigmas."""
        ratios = np.maximum(1 + (variances - self._median.variance) / typical, 0.1)
        return np.asarray(0.87 * np.log1p(0.55 * ratios))

    def fit(self, maps: Maps) -> MapFit:
        """Regress the detail on each of `maps`, which must be cropped to the window."""
        offset, response, variance = map(_in_blocks, _patterns(maps))
        return MapFit(
            _slope(self._z_scores, (offset * self._scales).clip(-_CLIP, _CLIP)),
            _slope(self._z_scores, (response * (self._signals * self._scales)).clip(-_CLIP, _CLIP)),
            _slope(self._logs, _centred(self._expected_logs(variance, self._variances))),
        )

    def hot_pixel_share(self, maps: Maps) -> float:
        """Return the share of their offset in `maps` that hot pixels show in the image.

        `fit` cannot tell, as it clips such large values.
        """
        offset = np.broadcast_to(_in_blocks(_high_pass(maps.offset)), self._detail.shape)
        is_hot = offset * self._scales > 2 * _CLIP
        return float(np.median(self._detail[is_hot] / offset[is_hot])) if is_hot.sum() > 8 else 1.0

    def likeliest_position(self, maps: Maps) -> tuple[int, int]:
        """Return where the window best correlates with `maps`, which are at least as large."""
        from scipy.signal import correlate  # slow to import

        offset, response, variance = _patterns(maps)
        typical, signal = (np.median(a[self._is_used]) for a in (self._variances, self._signals))
        limit = _CLIP * np.sqrt(typical)
        pairs = (
            (offset.clip(-limit, limit), self._z_scores * self._scales),
            (
                (response * signal).clip(-limit, limit),
                self._z_scores * self._scales * self._signals,
            ),
            (self._expected_logs(variance, typical), self._logs * typical / self._variances),
        )
        # Weights of the three correlations. The second has the signal on both sides, so one is
        # divided out.
        factors = 1, 1 / (signal or np.inf), 1.5
        rows, columns = ((side - 2) // _BLOCK for side in self.shape)
        total: Any = 0
        for (pattern, observed), factor in zip(pairs, factors, strict=True):
            observed = observed.sum(axis=0).reshape(rows, columns, _BLOCK, _BLOCK).swapaxes(1, 2)
            observed = observed.reshape(rows * _BLOCK, -1) * np.float32(factor)
            total = total + correlate(pattern - pattern.mean(), observed, "valid", "fft")
        top, left = np.unravel_index(np.argmax(total), np.shape(total))
        return int(top), int(left)

    def rough_gain(self) -> float:
        """Estimate the gain as shot variance over signal, in the brighter half of the blocks."""
        signals, variances = self._signals[self._is_used], self._variances[self._is_used]
        is_lit = signals >= max(np.median(signals), self._median.variance**0.5 / 4)
        gains = (variances[is_lit] - self._median.variance) / signals[is_lit]
        return max(0.0, float(np.median(gains))) if len(gains) else 0.0

    def noise_ratios(self, maps: Maps, gain: float) -> list[tuple[float, float]]:
        """Return (level, observed sigma / predicted sigma) for dim, middling and bright blocks.

        The level is in counts, with the offset. With few blocks there are fewer groups, or none.
        """
        offset, response, variance = map(_in_blocks, _patterns(maps))
        noise = self._detail - offset - response * self._signals
        ratios = (noise * noise / (variance + gain * self._signals.clip(0)))[self._is_used][:, ::3]
        signals = self._signals[self._is_used][:, 0]
        thirds = np.array_split(np.argsort(signals), min(3, max(1, len(signals) // 30)))
        return [
            (
                self._median.offset + float(signals[group[len(group) // 2]]),
                math.sqrt(np.median(ratios[group]) / _MEDIAN_SQUARE),
            )
            for group in thirds
            if len(group) >= 30
        ]
