"""The arrays that come in and go out: their types, where they live, and whether they overlap."""

import importlib
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_BATCH_VALUES = 1 << 17  # values converted at once, so that temporary copies stay in the CPU cache


def as_source(image: Any) -> Any:
    """Check the image and return it as a sliceable array. One on disk, as in zarr, is not read."""
    if hasattr(image, "dims") and hasattr(image, "variable"):  # xarray
        image = image.variable if image.chunks is None else image.data
    if isinstance(image, np.matrix) or not _is_sliceable(image):
        image = np.asarray(image)
    if any(math.isnan(size) for size in image.shape):
        raise ValueError(
            "The dask array's shape is not known. Call its compute_chunk_sizes() first."
        )
    if image.dtype.kind not in "buif":
        raise TypeError(
            f"The image has dtype {image.dtype}, but only real numbers can be filtered. Convert "
            "it to a float array; of complex data, filter the real and imaginary parts."
        )
    return image


def _is_sliceable(array: Any) -> bool:
    has_numpy_dtype = isinstance(getattr(array, "dtype", None), np.dtype)
    return has_numpy_dtype and hasattr(array, "shape") and hasattr(array, "__getitem__")


def is_lazy(array: Any) -> bool:
    """Recognise a dask array without importing dask."""
    return hasattr(array, "__dask_graph__") and hasattr(array, "map_blocks")


def read_all(source: Any, keys: list[tuple[Any, ...]]) -> list[NDArray[Any]]:
    """Return `source[key]` for each of the index tuples, as a plain or masked NumPy array."""
    pieces = [source[key] for key in keys]
    if is_lazy(source):
        # Copies, so that a small piece does not keep its whole chunk alive.
        pieces = importlib.import_module("dask").compute(
            *(piece.map_blocks(np.copy, subok=True) for piece in pieces)
        )
    return [
        piece if isinstance(piece, np.ma.MaskedArray) else np.asarray(piece) for piece in pieces
    ]


def read(source: Any, key: tuple[Any, ...]) -> NDArray[Any]:
    return read_all(source, [key])[0]


def chunk_shape(store: Any) -> tuple[int, ...]:
    """Return the shape of an array's shards or chunks. Without regular chunks, it is all ones."""
    try:
        units = (getattr(store, name, None) for name in ("shards", "chunksize", "chunks"))
        unit = next(filter(None, units), None)
    except NotImplementedError:  # zarr's rectilinear chunks
        unit = None
    is_regular = isinstance(unit, tuple) and all(isinstance(size, int) for size in unit)
    return unit if is_regular and len(unit) == len(store.shape) else (1,) * len(store.shape)  # type: ignore[return-value,arg-type]


def result_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return float32 if that holds every value of `dtype`, and otherwise float64."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def new_output(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Allocate the result, or fail now: an overcommitting system would kill the process later."""
    size = math.prod(shape) * dtype.itemsize
    try:
        if size > _physical_memory():
            raise MemoryError
        return np.empty(shape, dtype)
    except MemoryError:
        raise MemoryError(
            f"The result, of shape {shape}, needs {size / 1e9:,.1f} GB, which does not fit in "
            "memory. Pass a memmap or a zarr array as out=, or pass the image as a dask array."
        ) from None


def _physical_memory() -> float:
    sysconf = getattr(os, "sysconf", None)  # Windows has none, and refuses the allocation itself
    return math.inf if sysconf is None else sysconf("SC_PAGE_SIZE") * sysconf("SC_PHYS_PAGES")


def check_output(out: Any, shape: tuple[int, ...]) -> None:
    if (
        is_lazy(out)
        or not _is_sliceable(out)
        or not hasattr(out, "__setitem__")
        or out.dtype.kind not in "uif"
    ):
        given = f"{type(out).__name__} of {getattr(out, 'dtype', 'no dtype')}"
        raise TypeError(f"out is a {given}. Give an array, memmap or zarr array of real numbers.")
    if tuple(out.shape) != shape:
        raise ValueError(f"out has shape {tuple(out.shape)}. Give it the image's shape, {shape}.")
    if getattr(out, "read_only", False) or (
        isinstance(out, np.ndarray) and not out.flags.writeable
    ):
        raise ValueError("out is read-only. Give an array that can be written to.")


def converted(values: Any, dtype: np.dtype[Any]) -> Any:
    """Cast floats to `dtype`. For an integer type, round and saturate them, with 0 for NaN."""
    if is_lazy(values):
        return values.map_blocks(converted, dtype, dtype=dtype)
    if dtype.kind == "f":
        return values.astype(dtype, copy=False)
    limits, integers = np.iinfo(dtype), np.empty(values.size, dtype)
    floats, precision = np.ravel(values), np.promote_types(values.dtype, result_dtype(dtype))
    for start in range(0, len(floats), _BATCH_VALUES):
        rounded = np.rint(floats[start : start + _BATCH_VALUES], dtype=precision)
        too_high = rounded >= limits.max  # as a float, the largest 64-bit integer is out of range
        rounded[too_high | np.isnan(rounded)] = 0
        target = integers[start : start + _BATCH_VALUES]
        target[:] = np.maximum(rounded, limits.min, out=rounded)
        target[too_high] = limits.max
    return integers.reshape(values.shape)


def _file_of(array: Any) -> object:
    """Identify the file that an array is mapped from, or where a zarr or HDF5 array is stored."""
    while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
        array = array.base
    path = getattr(array, "filename", None) if isinstance(array, np.memmap) else None
    if hasattr(array, "store_path"):
        store = array.store_path.store
        root = getattr(store, "root", None) or getattr(store, "path", None)
        if root is None or not os.path.exists(root):  # noqa: PTH110
            return str(array.store_path)
        path = os.path.join(root, array.store_path.path)  # noqa: PTH118
    elif hasattr(array, "file") and hasattr(array, "id"):
        return array.id
    try:
        status = os.stat(path or "")  # noqa: PTH116
    except OSError:
        return None
    # Some file systems report an inode of 0 for every file.
    return status.st_dev, status.st_ino or os.path.realpath(path or "")


def _stores(source: Any) -> Iterator[Any]:
    """Yield the source, or the arrays that a dask array or xarray reads from."""
    values = [source]
    if is_lazy(source):
        layers = source.__dask_graph__().layers.values()
        values = [value for layer in layers if layer.is_materialized() for value in layer.values()]
    for value in values:
        for _ in range(8):  # unwrap dask's tasks and xarray's indexing adapters, up to this depth
            if isinstance(value, np.ndarray) or hasattr(value, "store_path"):
                break
            inner = (getattr(value, name, None) for name in ("value", "_data", "_array", "array"))
            value = next((wrapped for wrapped in inner if wrapped is not None), value)
        yield value


def unaliased(source: Any, out: Any) -> Any:
    """Return the source, or a copy of it if `out` is a NumPy array that overlaps it.

    Refuse a zarr or HDF5 array that is both the source and `out`.
    """
    out_file = _file_of(out)
    for store in _stores(source):
        is_array = isinstance(store, np.ndarray) and isinstance(out, np.ndarray)
        is_same = store is out or (out_file is not None and _file_of(store) == out_file)
        if is_array and (is_same or np.may_share_memory(store, out)):
            return read(source, (...,)).copy()
        if is_same:
            raise ValueError(
                "out is the image itself, which is read piece by piece. Give a new array."
            )
    return source
