"""What an image shows of a sensor's pattern.

A filter for the finest checkerboard leaves next to nothing of a sample that a lens has blurred.
What it does leave is each pixel's own offset, gain and noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._pipeline import Sample, spread_pairs
from .maps import Maps, MedianPixel

_BLOCK = 8
_PIXELS, _SHARE, _PLANES = (1 << 16, 1 << 20), 16, 16
_LIMIT = np.float32(4)  # sigmas; a hot pixel must not decide
_MEDIAN_SQUARE = 0.455  # of a standard normal value
_OVERLAP = 70 / 36  # by how much the filter's overlap widens a standard error
# A map is refuted if the image surely holds less than this share of it. Under a half, taking it out
# adds to the pattern. The noise of a blinking pixel shows less than its variance says.
_LEAST_SLOPES = 0.5, 0.5, 0.3
_SURE = 3  # standard errors
#: The standard errors that no place of any sensor reaches by chance.
FOUND = 7.0


def _filtered(values: Floats, taps: tuple[float, float]) -> Floats:
    side, middle = map(np.float32, taps)
    rows = side * (values[..., :-2, :] + values[..., 2:, :]) + middle * values[..., 1:-1, :]
    return np.asarray(side * (rows[..., :-2] + rows[..., 2:]) + middle * rows[..., 1:-1])


def _finest(values: Floats) -> Floats:
    return _filtered(values, (6**-0.5, -2 * 6**-0.5))


def _patterns(maps: Maps) -> list[Floats]:
    """Return the offset, the response and the variance, as the filter leaves them."""
    response = np.where(maps.response > 0, maps.response, 1)
    return [_finest(maps.offset), _finest(response), _filtered(maps.variance, (1 / 6, 4 / 6))]


def _in_blocks(values: Floats) -> Floats:
    """Rearrange (..., y, x) as (..., block, pixel)."""
    *others, height, width = values.shape
    blocks = values.reshape(*others, height // _BLOCK, _BLOCK, width // _BLOCK, _BLOCK)
    return blocks.swapaxes(-2, -3).reshape(*others, -1, _BLOCK**2)


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))


class Slope(NamedTuple):
    """How much of a map the image holds: 1 if it is its own."""

    value: float
    error: float


class Fit(NamedTuple):
    offset: Slope
    response: Slope
    variance: Slope

    @staticmethod
    def unknown() -> "Fit":
        return Fit(*[Slope(0, math.inf)] * 3)

    @property
    def refuted(self) -> set[str]:
        triples = zip(self._fields, self, _LEAST_SLOPES, strict=True)
        return {name for name, own, least in triples if own.value + _SURE * own.error < least}

    @property
    def significance(self) -> float:
        return math.hypot(*(max(0, each.value / each.error) for each in self))


def _slope(seen: Floats, expected: Floats) -> Slope:
    """A pixel's planes share its pattern, so they count as one for the error."""
    products, power = (seen * expected).sum(axis=0), float(np.square(expected).sum())
    if power < 1e-3:
        return Slope(0, math.inf)
    scatter = math.sqrt(max(float(np.square(products).sum()), power / 4))
    return Slope(float(products.sum()) / power, _OVERLAP * scatter / power)


class Evidence:
    """Of a window in the middle of some planes. Its arrays are (plane, block, pixel)."""

    def __init__(self, sample: Sample, usual: MedianPixel, longest: int) -> None:
        layout, self._usual = sample.layout, usual
        sides = [max(0, min(n, longest) - 2) // _BLOCK * _BLOCK + 2 for n in layout.plane_shape]
        #: The window's shape, and its first pixel in the image.
        self.shape = sides[0], sides[1]
        self.corner = (np.array(layout.plane_shape) - sides) // 2
        raw = self._read(sample) if min(sides) > 2 else np.zeros((0, *sides), np.float32)
        highest = np.fmax.reduce(raw, None, initial=-np.inf)
        #: The value of saturated pixels, if it shows some.
        self.top = float(highest) if np.count_nonzero(raw == highest) > _BLOCK else None
        if not len(raw):
            raw = np.zeros((1, _BLOCK + 2, _BLOCK + 2), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            detail = _in_blocks(_finest(raw))
            middles = np.sort(_in_blocks(raw[:, 1:-1, 1:-1]))[
                ..., _BLOCK**2 // 4 : -(_BLOCK**2) // 4
            ]
            lights = middles.mean(axis=-1, keepdims=True) - usual.offset
            squares = np.square(detail)
        low, middle = np.sort(squares)[..., [_BLOCK**2 // 4, _BLOCK**2 // 2]].transpose(2, 0, 1)
        #: Marks the blocks that are whole, and have noise.
        self._is_used = is_used = np.isfinite(squares.sum(axis=-1)) & (low > 1e-6 * usual.variance)
        self._variances = np.where(is_used, middle / _MEDIAN_SQUARE, np.inf)[..., None]
        self._detail, self._lights = (np.where(is_used[..., None], e, 0) for e in (detail, lights))
        self._scales = self._variances**-0.5
        self._scores = (self._detail * self._scales).clip(-_LIMIT, _LIMIT)
        self._spreads = _centred(np.log1p(np.square(self._detail * self._scales)))

    def _read(self, sample: Sample) -> Floats:
        layout, (top, left), (height, width) = sample.layout, self.corner.tolist(), self.shape
        wanted = int(np.clip(layout.size // _SHARE, *_PIXELS)) // (height * width * layout.channels)
        planes = math.prod(layout.stack_shape)
        count = int(np.clip(wanted, min(3, planes), min(_PLANES, planes)))
        keys = []
        for plane in sorted({plane for _, plane in spread_pairs(count, 1, planes)}):
            place = tuple(slice(i, i + 1) for i in np.unravel_index(plane, layout.stack_shape))
            window = slice(top, top + height), slice(left, left + width)
            keys.append(layout.key(place, slice(None), window))
        with np.errstate(over="ignore"):
            pieces = [block[0].astype(np.float32) for block in sample.blocks(keys)]
        return np.concatenate([np.ma.filled(each, np.nan) for each in pieces])

    @property
    def is_empty(self) -> bool:
        return not self._is_used.any()

    @property
    def darkest(self) -> float:
        """The light over the offset, in a dim block."""
        return float(np.quantile(self._lights[self._is_used], 0.1))

    def _expected_spreads(self, variances: Floats, shown: Floats | float) -> Floats:
        """Return about the mean of log(1 + x * x), for the noise x of each pixel."""
        ratios = np.maximum(1 + (variances - self._usual.variance) / shown, 0.1)
        return np.asarray(0.87 * np.log1p(0.55 * ratios))

    def fit(self, maps: Maps) -> Fit:
        """The maps are those of the window."""
        offset, response, variance = map(_in_blocks, _patterns(maps))
        return Fit(
            _slope(self._scores, (offset * self._scales).clip(-_LIMIT, _LIMIT)),
            _slope(self._scores, (response * (self._lights * self._scales)).clip(-_LIMIT, _LIMIT)),
            _slope(self._spreads, _centred(self._expected_spreads(variance, self._variances))),
        )

    def hot_pixel_share(self, maps: Maps) -> float:
        """Return how much of their excess in the maps the hot pixels show. `fit` caps them."""
        offset = np.broadcast_to(_in_blocks(_finest(maps.offset)), self._detail.shape)
        is_hot = offset * self._scales > 2 * _LIMIT
        return float(np.median(self._detail[is_hot] / offset[is_hot])) if is_hot.sum() > 8 else 1.0

    def likeliest_place(self, maps: Maps) -> tuple[int, int]:
        """Return where the window lies in maps that are at least as large."""
        from scipy.signal import correlate  # slow to import

        offset, response, variance = _patterns(maps)
        shown, light = (np.median(e[self._is_used]) for e in (self._variances, self._lights))
        limit = _LIMIT * np.sqrt(shown)
        pairs = (
            (offset.clip(-limit, limit), self._scores * self._scales),
            ((response * light).clip(-limit, limit), self._scores * self._scales * self._lights),
            (self._expected_spreads(variance, shown), self._spreads * shown / self._variances),
        )
        factors = 1, 1 / (light or np.inf), 1.5
        rows, columns = ((side - 2) // _BLOCK for side in self.shape)
        total: Any = 0
        for (pattern, seen), factor in zip(pairs, factors, strict=True):
            seen = seen.sum(axis=0).reshape(rows, columns, _BLOCK, _BLOCK).swapaxes(1, 2)
            seen = seen.reshape(rows * _BLOCK, -1) * np.float32(factor)
            total = total + correlate(pattern - pattern.mean(), seen, "valid", "fft")
        top, left = np.unravel_index(np.argmax(total), np.shape(total))
        return int(top), int(left)

    def rough_gain(self) -> float:
        lights, variances = self._lights[self._is_used], self._variances[self._is_used]
        is_lit = lights >= max(np.median(lights), self._usual.variance**0.5 / 4)
        gains = (variances[is_lit] - self._usual.variance) / lights[is_lit]
        return max(0.0, float(np.median(gains))) if len(gains) else 0.0

    def noise_ratios(self, maps: Maps, gain: float) -> list[tuple[float, float]]:
        """Return a dim, a middling and a bright signal, each with its noise over the maps'."""
        offset, response, variance = map(_in_blocks, _patterns(maps))
        own = self._detail - offset - response * self._lights
        ratios = (own * own / (variance + gain * self._lights.clip(0)))[self._is_used][:, ::3]
        lights = self._lights[self._is_used][:, 0]
        thirds = np.array_split(np.argsort(lights), min(3, max(1, len(lights) // 30)))
        return [
            (
                self._usual.offset + float(lights[each[len(each) // 2]]),
                math.sqrt(np.median(ratios[each]) / _MEDIAN_SQUARE),
            )
            for each in thirds
            if len(each) >= 30
        ]
