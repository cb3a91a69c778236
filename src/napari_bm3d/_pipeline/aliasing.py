"""Find out whether writing to `out` would change what is still to be read."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from .storage import is_lazy, read


def _file_of(array: Any) -> object:
    """Identify the file that an array is mapped from, or the place of a zarr or HDF5 one."""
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
    return status.st_dev, status.st_ino or os.path.realpath(path or "")


def _stores(source: Any) -> Iterator[Any]:
    """Yield the source, or the arrays that a dask array or xarray reads from."""
    values = [source]
    if is_lazy(source):
        layers = source.__dask_graph__().layers.values()
        values = [value for layer in layers if layer.is_materialized() for value in layer.values()]
    for value in values:
        for _ in range(8):  # through the wrappers of tasks and of xarray's indexing
            if isinstance(value, np.ndarray) or hasattr(value, "store_path"):
                break
            inner = (getattr(value, name, None) for name in ("value", "_data", "_array", "array"))
            value = next((each for each in inner if each is not None), value)
        yield value


def apart_from(source: Any, out: Any) -> Any:
    """Return the source, or a copy of it in memory where `out` is the same array."""
    place = _file_of(out)
    for store in _stores(source):
        is_array = isinstance(store, np.ndarray) and isinstance(out, np.ndarray)
        is_same = store is out or (place is not None and _file_of(store) == place)
        if is_array and (is_same or np.may_share_memory(store, out)):
            return read(source, (...,)).copy()
        if is_same:
            raise ValueError(
                "out is the image itself, which is read piece by piece. Give a new array."
            )
    return source
