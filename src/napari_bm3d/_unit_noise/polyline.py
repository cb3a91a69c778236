"""Functions made of straight pieces, without the slow search of `np.interp` for each value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Integers, Matrix, kernel

_BUCKETS = 4096


@kernel
def _evaluate(values: Matrix, pieces: Matrix, first_piece: Integers, scale: float) -> None:
    """Replace each value. A row of `pieces` has its start, its end, a value and a slope."""
    for i in range(len(values)):
        value = values[i]
        bucket = (value - pieces[0, 0]) * scale
        piece = np.uint64(first_piece[np.uint64(min(bucket, _BUCKETS - 1) if bucket > 0 else 0)])
        while value > pieces[piece, 1]:
            piece += np.uint64(1)
        values[i] = pieces[piece, 2] + (value - pieces[piece, 0]) * pieces[piece, 3]


class Polyline:
    """Goes through points with rising `xs`, and beyond them on with the slopes of its ends."""

    def __init__(self, xs: Matrix, ys: Matrix) -> None:
        xs, distinct = np.unique(xs, return_index=True)  # rounding can join two points
        ys = ys[distinct]
        ends = np.r_[xs[1:-1], np.inf]
        self._pieces = np.column_stack([xs[:-1], ends, ys[:-1], np.diff(ys) / np.diff(xs)])
        self._scale = _BUCKETS / float(xs[-1] - xs[0])
        buckets = xs[0] + np.arange(_BUCKETS) / self._scale
        self._first_piece = np.searchsorted(ends, buckets).astype(np.int32)

    def __call__(self, values: NDArray[Any]) -> Matrix:
        results = np.array(values, np.float64, order="C")
        _evaluate(results.reshape(-1), self._pieces, self._first_piece, self._scale)
        return results
