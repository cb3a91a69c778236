"""Any array that lives in a store, as a dask array."""

from typing import Any

import dask.array as da
import numpy as np

from ..._pipeline import chunk_shape


class _Store:
    """Shows dask only what every store has: a shape, a dtype and slices."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape, self.ndim = tuple(array.shape), len(array.shape)
        self.dtype = np.dtype(getattr(array.dtype, "numpy_dtype", array.dtype)).newbyteorder("=")

    def __getitem__(self, key: Any) -> Any:
        return np.asanyarray(self._array[key]).astype(self.dtype, copy=False)


def in_chunks(array: Any, chunks: Any) -> Any:
    store = _Store(array)
    meta = np.empty((0,) * store.ndim, store.dtype)
    return da.from_array(store, chunks, name=False, asarray=False, fancy=False, meta=meta)


def as_array(data: Any, *, lazy: bool) -> Any:
    if isinstance(data, da.Array) or (isinstance(data, np.ndarray) and not lazy):
        return data
    if hasattr(data, "dims"):  # xarray
        return as_array(data.data, lazy=lazy)
    if isinstance(data, np.ndarray):
        return da.from_array(data, name=False)
    unit = chunk_shape(data)
    return in_chunks(data, unit if max(unit) > 1 else "auto")


def computed(data: Any) -> Any:
    return data.compute() if isinstance(data, da.Array) else data
