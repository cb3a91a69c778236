"""Wrap a layer's on-disk data as dask arrays, and have napari slice them in the background."""

from contextlib import ExitStack
from typing import Any

import dask.array as da
import numpy as np
from napari.settings import get_settings

from ..._pipeline import chunk_shape
from .napari_internals import slicing_in_background
from .regions import levels_of


class _Store:
    """Wraps an on-disk array, and shows dask only its shape, dtype and slicing."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape, self.ndim = tuple(array.shape), len(array.shape)
        self.dtype = np.dtype(getattr(array.dtype, "numpy_dtype", array.dtype)).newbyteorder("=")

    def __getitem__(self, key: Any) -> Any:
        return np.asanyarray(self._array[key]).astype(self.dtype, copy=False)


def in_chunks(array: Any, chunks: Any) -> Any:
    """Wrap anything that has a shape, a dtype and slicing as a dask array."""
    store = _Store(array)
    meta = np.empty((0,) * store.ndim, store.dtype)
    # `name=False` keeps dask from hashing the store, and `meta` from reading a sample of it.
    return da.from_array(store, chunks, name=False, asarray=False, fancy=False, meta=meta)


def as_array(data: Any, *, lazy: bool) -> Any:
    """Return a layer's data as a dask array. A NumPy array is left as it is, unless `lazy`."""
    if isinstance(data, da.Array) or (isinstance(data, np.ndarray) and not lazy):
        return data
    if hasattr(data, "dims"):  # xarray
        return as_array(data.data, lazy=lazy)
    if isinstance(data, np.ndarray):
        return da.from_array(data, name=False)
    chunks = chunk_shape(data)
    return in_chunks(data, chunks if max(chunks) > 1 else "auto")


def computed(data: Any) -> Any:
    return data.compute() if isinstance(data, da.Array) else data


# The ids of the objects that need async slicing at present.
_owners: set[int] = set()
_while_needed = ExitStack()


def is_lazy(layer: Any) -> bool:
    return not all(isinstance(level, np.ndarray) for level in levels_of(layer))


def set_async_slicing(owner: object, viewer: Any, *, is_needed: bool) -> None:
    """Keep async slicing on while any `owner` needs it, and then restore the user's setting."""
    if is_needed and hasattr(viewer, "window"):  # without one, nothing would receive the planes
        _owners.add(id(owner))
        if not get_settings().experimental.async_:
            _while_needed.enter_context(slicing_in_background())
        return
    _owners.discard(id(owner))
    if not _owners:
        _while_needed.close()
