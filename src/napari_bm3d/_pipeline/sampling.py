"""A bounded, deterministic sample of an image, from which its noise and range are measured."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._unit_noise import as_floats
from .axis_layout import Layout, Window
from .storage import read_all

_PIXELS = 1 << 20  # per channel
_PIECES = 16
_ATTEMPTS, _ENOUGH_VALUES = 12, 100
_GOLDEN = (math.sqrt(5) - 1) / 2


def _windows(height: int, width: int, count: int, attempt: int) -> list[Window]:
    """Spread windows of equal size over a plane, one in each cell of a grid."""
    side = math.isqrt(_PIXELS // count)
    down = min(count, max(1, round(math.sqrt(count * height / width))))
    across = count // down
    rows = min(height // down, max(side, side**2 * across // width))
    columns = min(width // across, side**2 // rows)
    y_share, x_share = ((0.5 + attempt * ratio) % 1 for ratio in (_GOLDEN, math.sqrt(2)))
    tops = [i * height // down + int(y_share * (height // down - rows)) for i in range(down)]
    lefts = [
        i * width // across + int(x_share * (width // across - columns)) for i in range(across)
    ]
    return [(slice(y, y + rows), slice(x, x + columns)) for y in tops for x in lefts]


def _sample_keys(layout: Layout, attempt: int) -> list[tuple[Any, ...]]:
    height, width = layout.plane_shape
    planes = math.prod(layout.stack_shape)
    if height * width * min(planes, 4) <= _PIXELS:
        count = min(planes, 4 * _PIECES, _PIXELS // (height * width))
        windows = [(slice(None), slice(None))] * count
    else:
        windows = _windows(height, width, _PIECES, attempt)
    # Steps of the golden ratio cover a stack evenly, and follow neither its axes nor the windows.
    order = np.argsort((np.arange(len(windows)) * _GOLDEN) % 1)
    positions = (order + ((order + attempt) * _GOLDEN + 0.5) % 1) * planes / len(windows)
    chosen = [np.unravel_index(int(position), layout.stack_shape) for position in positions]
    return [
        layout.key(tuple(map(int, plane)), slice(None), window)
        for plane, window in zip(chosen, windows, strict=True)
    ]


class Sample:
    """Reads nothing until it is asked."""

    def __init__(self, source: Any, layout: Layout, attempt: int = 0) -> None:
        self._source, self._layout, self._attempt = source, layout, attempt

    def with_data(self) -> "Sample":
        """Return this sample or, if it hit little but padding or blank planes, a fuller one."""
        best = self
        if sum(piece.size for piece in self._pieces) < self._layout.size:
            for attempt in range(1, _ATTEMPTS):
                if best._varying_values() >= _ENOUGH_VALUES:
                    break
                other = Sample(self._source, self._layout, attempt)
                best = max(best, other, key=Sample._varying_values)
        return best

    def _varying_values(self) -> int:
        return len(self.values) - int(np.unique(self.values, return_counts=True)[1].max(initial=0))

    @cached_property
    def _pieces(self) -> list[NDArray[Any]]:
        pieces = read_all(self._source, _sample_keys(self._layout, self._attempt))
        return [self._layout.channels_first(piece) for piece in pieces]

    def channel(self, index: int) -> NDArray[np.float64]:
        """Return (piece, y, x), with NaN for masked pixels."""
        return np.stack([as_floats(piece[index]) for piece in self._pieces])

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """Some thousands of finite values, from all over the sample."""
        step = max(1, math.isqrt(len(self._pieces) * self._pieces[0][0].size >> 12))
        values = np.concatenate([as_floats(p[:, ::step, ::step]).ravel() for p in self._pieces])
        return np.asarray(values[np.isfinite(values)])
