"""Small filters on (plane, y, x), several times as fast as SciPy's; binning and enlarging.

In a `routine` (see `_simd/unrolling.py`), `loop(any_buffer, a, b)` counts like `range(a, b)`.
"""

from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Integers, Matrix
from .buffers import Buffer
from .compiling import kernel
from .unrolling import Variable, in_vectors, loop, routine
from .vectors import LANES, Index

_UNROLLED_LANES = 4 * LANES  # four independent sums hide the latency of each multiply-add
_WIDTHS = _UNROLLED_LANES, LANES // 2, 1  # of the vectors that cover a row, widest first


@routine
def _weighted_sums(
    values: Buffer, weights: Buffer, taps: Index, stride: Index, out: Buffer, count: Index
) -> None:
    for start in loop(out, 0, count, _UNROLLED_LANES):
        at = start.at_most(count - _UNROLLED_LANES)  # the last step overlaps the previous
        total = Variable(out.zeros(_UNROLLED_LANES))
        for tap in loop(weights, 0, taps):
            pixels = values.load(at + tap * stride, _UNROLLED_LANES)
            total.value = pixels.multiply_add(weights.broadcast(tap, _UNROLLED_LANES), total.value)
        out.store(at, total.value)


@kernel
def _correlate(values: Floats, weights: Floats, stride: int, out: Floats, count: int) -> None:
    _weighted_sums(values, weights, len(weights), stride, out, count)


def _correlated_along(planes: Floats, weights: Floats, axis: int) -> Floats:
    """Correlate along y or x. The last `len(weights) - 1` pixels of that axis are undefined."""
    stride, values = 1 if axis == 2 else planes.shape[2], planes.reshape(-1)
    reach = (len(weights) - 1) * stride
    if len(values) < reach + _UNROLLED_LANES:
        values = np.concatenate([values, np.zeros(reach + _UNROLLED_LANES, np.float32)])
    out = np.empty(len(values), np.float32)
    _correlate(values, weights, stride, out, len(values) - reach)
    return out[: planes.size].reshape(planes.shape)


@routine
def _smooth_rows(
    planes: Buffer, weights: Buffer, spacing: Index, mirrored: Buffer, line: Buffer, out: Buffer
) -> None:
    """Filter along y into `line`, one row at a time, and then along x into `out`.

    `mirrored` lists the row to read for each y from `-reach` to `height + reach - 1`, and then the
    column to read for each such x.
    """
    (count, height, width), taps = planes.shape, weights.size
    reach = taps // 2 * spacing
    columns_start = height + 2 * reach
    for row in loop(out, 0, count * height):
        y = row % height
        for x, lanes in in_vectors(out, 0, width, _WIDTHS):
            total = Variable(out.zeros(lanes))
            for tap in loop(weights, 0, taps):
                source = row - y + mirrored.index(y + tap * spacing)
                pixels = planes.load(source * width + x, lanes)
                total.value = pixels.multiply_add(weights.load(tap, 1), total.value)
            line.store(reach + x, total.value)
        for x in loop(line, 0, reach):
            for to in (x, x + reach + width):
                line.store(to, line.load(reach + mirrored.index(columns_start + to), 1))
        for x, lanes in in_vectors(out, 0, width, _WIDTHS):
            total = Variable(out.zeros(lanes))
            for tap in loop(weights, 0, taps):
                pixels = line.load(x + tap * spacing, lanes)
                total.value = pixels.multiply_add(weights.load(tap, 1), total.value)
            out.store(row * width + x, total.value)


@kernel
def _smooth(
    planes: Floats, weights: Floats, spacing: int, mirrored: Integers, line: Floats, out: Floats
) -> None:
    _smooth_rows(planes, weights, spacing, mirrored, line, out)


@lru_cache(maxsize=64)
def _mirrored_indices(sides: tuple[int, ...], reach: int) -> Integers:
    return np.concatenate([np.pad(np.arange(n, dtype=np.int32), reach, "symmetric") for n in sides])


def smoothed(
    planes: Floats, weights: Matrix, spacing: int = 1, out: Floats | None = None
) -> Floats:
    """Average along y and x, with an odd number of weights that lie `spacing` pixels apart.

    The edges are mirrored.
    """
    normalised, reach = (weights / np.sum(weights)).astype(np.float32), len(weights) // 2 * spacing
    out = np.empty(planes.shape, np.float32) if out is None else out
    line = np.empty(planes.shape[2] + 2 * reach, np.float32)
    mirrored = _mirrored_indices(planes.shape[1:], reach)
    _smooth(np.ascontiguousarray(planes), normalised, spacing, mirrored, line, out)
    return out


def maximum_3x3(planes: Floats) -> Floats:
    """Apply a 3 x 3 maximum filter."""
    for earlier, later in ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[..., :-1], np.s_[..., 1:])):
        source, planes = planes, planes.copy()
        np.maximum(source[earlier], source[later], out=planes[earlier])
        np.maximum(planes[later], source[earlier], out=planes[later])
    return planes


def binned(planes: NDArray[Any], binning: tuple[int, int]) -> NDArray[Any]:
    """Average (channel, y, x) over bins of `binning` pixels along (y, x), as a camera would.

    The bottom and right edges are mirrored to fill the last bins.
    """
    (down, across), (_, height, width) = binning, planes.shape
    if height % down or width % across:
        planes = np.pad(planes, [(0, 0), (0, -height % down), (0, -width % across)], "symmetric")
    rows = reduce(np.add, (planes[:, y::down] for y in range(down)))
    sums = reduce(np.add, (rows[..., x::across] for x in range(across)))
    return np.asarray(sums / (down * across))


@cache
def _cubic_weights(factor: int) -> Floats:
    """Return the cubic weights [phase, tap] of the five nearest input pixels (Keys 1981).

    `phase` is the position of an output pixel within its input pixel.
    """
    t = abs((np.arange(factor)[:, None] + 0.5) / factor - 0.5 - np.arange(-2, 3))
    weights = np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2)
    return np.where(t < 2, weights, 0).astype(np.float32)


def _interpolated(planes: Floats, factor: int, length: int, axis: int) -> Floats:
    """Enlarge along an axis by cubic convolution, and crop that axis to `length`."""

    def along(*limits: int | None) -> tuple[slice, ...]:
        return (slice(None),) * axis + (slice(*limits),)

    first, last, count = planes[along(1)], planes[along(-1, None)], planes.shape[axis]
    padded = np.concatenate([first, first, planes, last, last], axis, dtype=np.float32)
    shape = (*planes.shape[:axis], count * factor, *planes.shape[axis + 1 :])
    larger = np.empty(shape, np.float32)
    for phase, weights in enumerate(_cubic_weights(factor)):
        larger[along(phase, None, factor)] = _correlated_along(padded, weights, axis)[along(count)]
    return larger[along(length)]


def unbinned(planes: Floats, binning: tuple[int, int], shape: tuple[int, ...]) -> Floats:
    """Enlarge the result of `binned` back to `shape`, by cubic interpolation."""
    for axis in (2, 1):
        if binning[axis - 1] > 1:
            planes = _interpolated(planes, binning[axis - 1], shape[axis], axis)
    return planes


def gaussian_smoothed(planes: Floats, width: float) -> Floats:
    """Smooth as `smoothed` does, by a Gaussian whose standard deviation is `width` pixels."""
    reach = int(3 * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return smoothed(np.asarray(planes, np.float32), weights)
