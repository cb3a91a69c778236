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
        """Expand a key to a non-negative integer or a range for each axis."""
        indices = list(key) if isinstance(key, tuple) else [key]
        at = next((i for i, index in enumerate(indices) if index is ...), len(indices))
        after = indices[at + 1 :]
        indices = [*indices[:at], *[slice(None)] * (self.ndim - at - len(after)), *after]
        return [range(size)[index] for size, index in zip(self.shape, indices, strict=True)]


def _as_key(index: int | range) -> int | slice:
    return slice(index.start, index.stop, index.step) if isinstance(index, range) else index


def chunks_of(array: Any) -> tuple[int, ...] | None:
    """Return the shape of an array's shards or else of its chunks, if they are regular."""
    try:
        chunks = getattr(array, "shards", None) or getattr(array, "chunks", None)
    except NotImplementedError:  # zarr's rectilinear chunks
        return None
    return chunks if isinstance(chunks, tuple) and all(isinstance(n, int) for n in chunks) else None


class ArrayView(LazyArray):
    """A writable view of part of another array.

    `subset` gives an index or a range for some of that array's axes. `order` lists the axes that
    remain, in the order that the view has them.
    """

    def __init__(self, array: Any, subset: Mapping[int, int | range], order: Sequence[int]) -> None:
        self._array, self._order = array, order
        self._subset: list[Any] = [subset.get(i, range(size)) for i, size in enumerate(array.shape)]
        super().__init__([len(self._subset[axis]) for axis in order], array.dtype)
        chunks = chunks_of(array)
        self.chunks = chunks and tuple(chunks[axis] for axis in order)

    def _translated(self, key: Any) -> tuple[tuple[Any, ...], NDArray[np.intp]]:
        """Return the key into the underlying array, and the permutation into that array's order."""
        subset, kept = list(self._subset), []
        for axis, index in zip(self._order, self._indices(key), strict=True):
            subset[axis] = subset[axis][_as_key(index)]
            if isinstance(index, range):
                kept.append(axis)
        return tuple(map(_as_key, subset)), np.argsort(kept)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        array_key, order = self._translated(key)
        return np.asarray(self._array[array_key]).transpose(np.argsort(order))

    def __setitem__(self, key: Any, values: NDArray[Any]) -> None:
        array_key, order = self._translated(key)
        self._array[array_key] = values.transpose(order)


class FileArray(LazyArray):
    """Raw values in a file, which is memory-mapped anew for each access to keep memory use low."""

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
    """An array of shape `(*frames, *frame_shape)` whose frames are read one by one.

    `read` takes a frame's index and slices within that frame, and returns those pixels.
    """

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
        out = np.empty([len(span) for span in ranges], self.dtype)
        leading = ranges[: self._leading]
        window = tuple(slice(r.start, r.stop, r.step) for r in ranges[self._leading :])
        for out_index, frame in zip(np.ndindex(*map(len, leading)), product(*leading), strict=True):
            out[out_index] = self._read(frame, window)
        return out.reshape([len(i) for i in indices if isinstance(i, range)])


def blocks(shape: Sequence[int], chunks: Sequence[int] | None = None) -> list[tuple[slice, ...]]:
    """Cut an array into blocks of a few million values, each made of whole `chunks`."""
    sides = [min(a, b) for a, b in zip(chunks or [1] * len(shape), shape, strict=True)]
    if not math.prod(shape):
        return []
    for axis in reversed(range(len(shape))):
        sides[axis] = min(shape[axis], sides[axis] * max(1, (1 << 22) // math.prod(sides)))
    cuts = (
        [slice(i, min(i + side, size)) for i in range(0, size, side)]
        for side, size in zip(sides, shape, strict=True)
    )
    return list(product(*cuts))
