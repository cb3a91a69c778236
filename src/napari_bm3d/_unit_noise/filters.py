"""Small separable filters on planes (plane, y, x), several times as fast as SciPy's."""

import numpy as np

from .._simd import LANES, Buffer, Floats, Index, Matrix, Variable, kernel, loop, routine

_AT_ONCE = 4 * LANES  # so that no sum waits for the one before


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


def mirrored(planes: Floats, down: int, across: int) -> Floats:
    """Add so many pixels on both sides, as `np.pad` does in the mode "symmetric"."""
    count, height, width = planes.shape
    if down > height or across > width:
        return np.pad(planes, [(0, 0), (down, down), (across, across)], "symmetric")
    larger = np.empty((count, height + 2 * down, width + 2 * across), planes.dtype)
    inside, right, bottom = larger[:, down : down + height], across + width, down + height
    inside[..., across:right] = planes
    inside[..., :across] = planes[..., :across][..., ::-1]
    inside[..., right:] = planes[..., ::-1][..., :across]
    larger[:, :down], larger[:, bottom:] = inside[:, :down][:, ::-1], inside[:, ::-1][:, :down]
    return larger


def smoothed(planes: Floats, weights: Matrix) -> Floats:
    """Average along y and x, with an odd number of weights. The edges are mirrored."""
    own, reach = (weights / np.sum(weights)).astype(np.float32), len(weights) // 2
    sums = correlated(correlated(mirrored(planes, reach, reach), own, 2), own, 1)
    return sums[:, : planes.shape[1], : planes.shape[2]]


def largest_around(planes: Floats) -> Floats:
    """Take the largest of each 3 x 3 pixels."""
    larger = mirrored(planes, 1, 1)
    rows = np.maximum(np.maximum(larger[:, :-2], larger[:, 2:]), larger[:, 1:-1])
    return np.asarray(np.maximum(np.maximum(rows[..., :-2], rows[..., 2:]), rows[..., 1:-1]))
