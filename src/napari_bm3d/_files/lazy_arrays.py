"""Arrays that stay on disk until a piece of them is asked for, by integers and slices."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray


class LazyArray:
    def __init__(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        self.shape, self.dtype = tuple(map(int, shape)), np.dtype(dtype)
        self.ndim = len(self.shape)
        self.nbytes = math.prod(self.shape) * self.dtype.itemsize

    def _indices(self, key: Any) -> list[int | range]:
        parts = list(key) if isinstance(key, tuple) else [key]
        at = next((i for i, part in enumerate(parts) if part is ...), len(parts))
        rest = parts[at + 1 :]
        parts = [*parts[:at], *[slice(None)] * (self.ndim - at - len(rest)), *rest]
        return [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]


def _as_key(index: int | range) -> int | slice:
    return slice(index.start, index.stop, index.step) if isinstance(index, range) else index


def chunks_of(array: Any) -> tuple[int, ...] | None:
    """Return the unit in which a store is written, if it has a regular one."""
    try:
        unit = getattr(array, "shards", None) or getattr(array, "chunks", None)
    except NotImplementedError:  # zarr's rectilinear chunks
        return None
    return unit if isinstance(unit, tuple) and all(isinstance(n, int) for n in unit) else None


class ArrayView(LazyArray):
    """A part of another array, with its axes in any `order`. It can be written to."""

    def __init__(self, array: Any, parts: Mapping[int, int | range], order: Sequence[int]) -> None:
        self._array, self._order = array, order
        self._parts: list[Any] = [parts.get(i, range(size)) for i, size in enumerate(array.shape)]
        super().__init__([len(self._parts[axis]) for axis in order], array.dtype)
        unit = chunks_of(array)
        self.chunks = unit and tuple(unit[axis] for axis in order)

    def _translated(self, key: Any) -> tuple[tuple[Any, ...], NDArray[np.intp]]:
        """Return the key for the array, and the order that sorts our axes as it has them."""
        parts, kept = list(self._parts), []
        for axis, index in zip(self._order, self._indices(key), strict=True):
            parts[axis] = parts[axis][_as_key(index)]
            if isinstance(index, range):
                kept.append(axis)
        return tuple(map(_as_key, parts)), np.argsort(kept)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        own, order = self._translated(key)
        return np.asarray(self._array[own]).transpose(np.argsort(order))

    def __setitem__(self, key: Any, values: NDArray[Any]) -> None:
        own, order = self._translated(key)
        self._array[own] = values.transpose(order)


class FileArray(LazyArray):
    """Raw values in a file. It is mapped for one access at a time, so memory does not fill up."""

    def __init__(
        self,
        file: Any,
        shape: Sequence[int],
        dtype: DTypeLike,
        offset: int = 0,
        order: Literal["C", "F"] = "C",
    ) -> None:
        super().__init__(shape, dtype)
        self._file, self._offset, self._order = file, offset, order

    def _mapped(self, mode: Literal["r", "r+"]) -> NDArray[Any]:
        return np.memmap(self._file, self.dtype, mode, self._offset, self.shape, self._order)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.array(self._mapped("r")[key])

    def __setitem__(self, key: Any, values: NDArray[Any]) -> None:
        self._mapped("r+")[key] = values


class FrameArray(LazyArray):
    """Frames that are stored one by one. `read` takes a frame's index, and slices within it."""

    def __init__(
        self,
        frames: Sequence[int],
        frame_shape: Sequence[int],
        dtype: DTypeLike,
        read: Callable[[tuple[int, ...], tuple[slice, ...]], NDArray[Any]],
    ) -> None:
        super().__init__([*frames, *frame_shape], dtype)
        self._leading, self._read = len(frames), read

    def __getitem__(self, key: Any) -> NDArray[Any]:
        indices = self._indices(key)
        ranges = [i if isinstance(i, range) else range(i, i + 1) for i in indices]
        out = np.empty([len(each) for each in ranges], self.dtype)
        leading = ranges[: self._leading]
        window = tuple(slice(r.start, r.stop, r.step) for r in ranges[self._leading :])
        for place, frame in zip(np.ndindex(*map(len, leading)), product(*leading), strict=True):
            out[place] = self._read(frame, window)
        return out.reshape([len(i) for i in indices if isinstance(i, range)])


def blocks(shape: Sequence[int], unit: Sequence[int] | None = None) -> list[tuple[slice, ...]]:
    """Cut an array into pieces of a few million values, each of whole `unit`s."""
    sides = [min(a, b) for a, b in zip(unit or [1] * len(shape), shape, strict=True)]
    if not math.prod(shape):
        return []
    for axis in reversed(range(len(shape))):
        sides[axis] = min(shape[axis], sides[axis] * max(1, (1 << 22) // math.prod(sides)))
    cuts = (
        [slice(i, min(i + side, size)) for i in range(0, size, side)]
        for side, size in zip(sides, shape, strict=True)
    )
    return list(product(*cuts))
