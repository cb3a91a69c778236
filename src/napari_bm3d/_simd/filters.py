"""Small separable filters on planes (plane, y, x), several times as fast as SciPy's."""

from functools import lru_cache

import numpy as np

from .arrays import Floats, Integers, Matrix
from .buffers import Buffer
from .compiling import kernel
from .unrolling import Variable, in_vectors, loop, routine
from .vectors import LANES, Index

_AT_ONCE = 4 * LANES  # so that no sum waits for the one before
_WIDTHS = _AT_ONCE, LANES // 2, 1


@routine
def _weighted_sums(
    values: Buffer, weights: Buffer, taps: Index, stride: Index, out: Buffer, count: Index
) -> None:
    for start in loop(out, 0, count, _AT_ONCE):
        at = start.at_most(count - _AT_ONCE)  # the last ones overlap those before
        total = Variable(out.zeros(_AT_ONCE))
        for tap in loop(weights, 0, taps):
            own = values.load(at + tap * stride, _AT_ONCE)
            total.value = own.multiply_add(weights.broadcast(tap, _AT_ONCE), total.value)
        out.store(at, total.value)


@kernel
def _correlate(values: Floats, weights: Floats, stride: int, out: Floats, count: int) -> None:
    _weighted_sums(values, weights, len(weights), stride, out, count)


def correlated(planes: Floats, weights: Floats, axis: int) -> Floats:
    """Weigh each run of pixels along y or x. The last pixels of that axis are left undefined."""
    stride, values = 1 if axis == 2 else planes.shape[2], planes.reshape(-1)
    reach = (len(weights) - 1) * stride
    if len(values) < reach + _AT_ONCE:
        values = np.concatenate([values, np.zeros(reach + _AT_ONCE, np.float32)])
    out = np.empty(len(values), np.float32)
    _correlate(values, weights, stride, out, len(values) - reach)
    return out[: planes.size].reshape(planes.shape)


@routine
def _smooth_rows(
    planes: Buffer, weights: Buffer, places: Buffer, line: Buffer, out: Buffer
) -> None:
    """`places` has the row, and then the column, that stands for each one from `-reach` on."""
    (count, height, width), taps = planes.shape, weights.size
    reach, columns = taps // 2, height + taps - 1
    for row in loop(out, 0, count * height):
        y = row % height
        for x, lanes in in_vectors(out, 0, width, _WIDTHS):
            total = Variable(out.zeros(lanes))
            for tap in loop(weights, 0, taps):
                own = planes.load((row - y + places.index(y + tap)) * width + x, lanes)
                total.value = own.multiply_add(weights.load(tap, 1), total.value)
            line.store(reach + x, total.value)
        for x in loop(line, 0, reach):
            for to in (x, x + reach + width):
                line.store(to, line.load(reach + places.index(columns + to), 1))
        for x, lanes in in_vectors(out, 0, width, _WIDTHS):
            total = Variable(out.zeros(lanes))
            for tap in loop(weights, 0, taps):
                own = line.load(x + tap, lanes)
                total.value = own.multiply_add(weights.load(tap, 1), total.value)
            out.store(row * width + x, total.value)


@kernel
def _smooth(planes: Floats, weights: Floats, places: Integers, line: Floats, out: Floats) -> None:
    _smooth_rows(planes, weights, places, line, out)


@lru_cache(maxsize=64)
def _places(sides: tuple[int, ...], reach: int) -> Integers:
    return np.concatenate([np.pad(np.arange(n, dtype=np.int32), reach, "symmetric") for n in sides])


def smoothed(planes: Floats, weights: Matrix) -> Floats:
    """Average along y and x, with an odd number of weights. The edges are mirrored."""
    own, reach = (weights / np.sum(weights)).astype(np.float32), len(weights) // 2
    out, line = (
        np.empty(planes.shape, np.float32),
        np.empty(planes.shape[2] + 2 * reach, np.float32),
    )
    _smooth(np.ascontiguousarray(planes), own, _places(planes.shape[1:], reach), line, out)
    return out


def largest_around(planes: Floats) -> Floats:
    """Take the largest of each 3 x 3 pixels."""
    for first, rest in ((np.s_[:, :-1], np.s_[:, 1:]), (np.s_[..., :-1], np.s_[..., 1:])):
        own, planes = planes, planes.copy()
        np.maximum(own[first], own[rest], out=planes[first])
        np.maximum(planes[rest], own[first], out=planes[rest])
    return planes
