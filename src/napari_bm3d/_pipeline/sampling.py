"""A bounded, deterministic sample of an image, from which its noise and range are measured.

The sample consists of pieces: whole planes if they are small, and otherwise equally large windows.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Marks, is_marked
from .._section import Planes, as_floats
from .axis_layout import Layout, Window
from .labels import Labelled
from .storage import as_source, read_all, result_dtype

_PIXELS = 1 << 20  # the most pixels in a sample, per channel
_PIECES = 16  # the most windows in a sample; of whole planes, it may hold four times as many
_ATTEMPTS = 12  # the most samples that `with_data` compares
_ENOUGH_VALUES = 100  # `with_data` stops once this many values differ from the commonest one
_GOLDEN = (math.sqrt(5) - 1) / 2
#: Corrects a piece, as for a camera's offsets. The arguments are the piece (channel, y, x), and the
#: row and the column of the image at which the piece starts.
Correction = Callable[[NDArray[Any], int, int], NDArray[Any]]


def spread_pairs(count: int, size1: int, size2: int, attempt: int = 0) -> list[tuple[int, int]]:
    """Return `count` pairs of indices that cover `range(size1)` and `range(size2)` evenly.

    The first index rises in equal steps. The second jumps by the golden ratio, so that it follows
    neither the first nor any period of the data. Each `attempt` gives other second indices.
    """
    steps = np.arange(count)
    strata = np.argsort(steps * _GOLDEN % 1)
    first = (steps + 0.5) * size1 / count
    second = (strata + ((strata + attempt) * _GOLDEN + 0.5) % 1) * size2 / count
    return list(zip(map(int, first), map(int, second), strict=True))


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


def _has_whole_planes(layout: Layout) -> bool:
    """Tell whether four planes fit in a sample, or all planes if there are fewer."""
    return math.prod(layout.plane_shape) * min(math.prod(layout.stack_shape), 4) <= _PIXELS


def _places(layout: Layout, attempt: int) -> list[tuple[tuple[int, ...], Window]]:
    """Return the plane and the window of each piece."""
    height, width = layout.plane_shape
    planes = math.prod(layout.stack_shape)
    if _has_whole_planes(layout):
        count = min(planes, 4 * _PIECES, _PIXELS // (height * width))
        windows = [(slice(None), slice(None))] * count
    else:
        windows = _windows(height, width, _PIECES, attempt)
    return [
        (tuple(map(int, np.unravel_index(plane, layout.stack_shape))), windows[window])
        for window, plane in spread_pairs(len(windows), len(windows), planes, attempt)
    ]


def _stacked(pieces: list[NDArray[Any]], marks: Marks) -> NDArray[np.float64]:
    """Stack as floats, with NaN for masked and infinite pixels and for the no-data values `marks`.

    Unlike infinity, NaN raises no warnings in later arithmetic.
    """
    values = np.stack(list(map(np.ma.getdata, pieces)), dtype=float)
    for plane, piece in zip(values, pieces, strict=True):
        if np.ma.is_masked(piece):
            plane[np.ma.getmask(piece)] = np.nan
    if pieces[0].dtype.kind == "f":
        values[np.isinf(values)] = np.nan
    if marks:
        values[is_marked(values, marks)] = np.nan
    return values


class Sample:
    """Pieces spread over an image's planes and field. They are read on first use."""

    def __init__(
        self,
        source: Any,
        layout: Layout,
        attempt: int = 0,
        *,
        is_deferred: bool = False,
        correction: Correction | None = None,
    ) -> None:
        self._source, self.layout, self._attempt = source, layout, attempt
        self._correction = correction
        #: Whether the result is lazy, so that a mere check must not start a computation.
        self.is_deferred = is_deferred
        self.dtype: np.dtype[Any] = result_dtype(source.dtype) if correction else source.dtype
        self.channels, self.has_whole_planes = layout.channels, _has_whole_planes(layout)
        self.is_stack = math.prod(layout.stack_shape) > 1

    @staticmethod
    def of(image: Any, channel_axis: int | str | None) -> "Sample":
        labelled = Labelled.of(image, channel_axis)
        source = as_source(labelled.image)
        return Sample(source, Layout.of(tuple(source.shape), labelled.channel_axis))

    def blocks(self, keys: list[tuple[slice, ...]]) -> list[Planes]:
        """Read the blocks that these index tuples select, and return the planes of each."""
        blocks = read_all(self._source, keys)
        planes = (
            Layout(block.shape, self.layout.channel_axis).planes_of(block) for block in blocks
        )
        rows, columns = self.layout.plane_axes
        return [
            [self._corrected(plane, (key[rows], key[columns])) for plane in block_planes]
            for block_planes, key in zip(planes, keys, strict=True)
        ]

    def through(self, correction: Correction) -> "Sample":
        """Return a sample of the same image, whose pieces are corrected as they are read."""
        return Sample(
            self._source, self.layout, is_deferred=self.is_deferred, correction=correction
        )

    def _corrected(self, piece: NDArray[Any], window: Window) -> NDArray[Any]:
        top, left = (span.start or 0 for span in window)
        return self._correction(piece, top, left) if self._correction else piece

    def with_data(self) -> "Sample":
        """Return this sample or, if it holds little but padding or blank planes, a fuller one."""
        best = self
        if sum(piece.size for piece in self._pieces) < self.layout.size:
            for attempt in range(1, _ATTEMPTS):
                if best._varying_values() >= _ENOUGH_VALUES:
                    break
                other = Sample(self._source, self.layout, attempt, correction=self._correction)
                best = max(best, other, key=Sample._varying_values)
        return best

    def _varying_values(self) -> int:
        """Count the values that differ from the commonest one."""
        return len(self.values) - int(np.unique(self.values, return_counts=True)[1].max(initial=0))

    def _read(self, places: list[tuple[tuple[int, ...], Window]]) -> list[NDArray[Any]]:
        keys = [self.layout.key(plane, slice(None), window) for plane, window in places]
        pieces = map(self.layout.channels_first, read_all(self._source, keys))
        return [
            self._corrected(piece, place[1]) for piece, place in zip(pieces, places, strict=True)
        ]

    @cached_property
    def _pieces(self) -> list[NDArray[Any]]:
        return self._read(_places(self.layout, self._attempt))

    @cached_property
    def _neighbours(self) -> list[NDArray[Any]]:
        """Read the first few pieces' windows in the next plane, or at the end in the previous one.

        The step is along the last stack axis that is longer than one.
        """
        places, shape = _places(self.layout, self._attempt), self.layout.stack_shape
        axis = max(axis for axis, length in enumerate(shape) if length > 1)
        count = max(1, min(_PIXELS // 4 // self._pieces[0][0].size, _PIECES))
        moved = []
        for plane, window in places[:count]:
            neighbour = plane[axis] + 1 if plane[axis] + 1 < shape[axis] else plane[axis] - 1
            moved.append(((*plane[:axis], neighbour, *plane[axis + 1 :]), window))
        return self._read(moved)

    def plane_differences(self, index: int, marks: Marks = ()) -> NDArray[np.float64] | None:
        """Return one channel's differences (piece, y, x) between neighbouring planes, if any."""
        if not self.is_stack:
            return None
        neighbours = _stacked([piece[index] for piece in self._neighbours], marks)
        current = _stacked([piece[index] for piece in self._pieces[: len(neighbours)]], marks)
        with np.errstate(over="ignore"):
            return _stacked(list(neighbours - current), ())

    def channel(self, index: int, marks: Marks = ()) -> NDArray[np.float64]:
        """Return (piece, y, x), with NaN for masked and infinite pixels and for `marks`."""
        return _stacked([piece[index] for piece in self._pieces], marks)

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """Some thousands of finite values, from all over the sample."""
        step = max(1, math.isqrt(len(self._pieces) * self._pieces[0][0].size >> 12))
        values = np.concatenate([as_floats(p[:, ::step, ::step]).ravel() for p in self._pieces])
        return np.asarray(values[np.isfinite(values)])
