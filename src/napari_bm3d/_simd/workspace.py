"""Scratch memory that outlives a call, as page faults on fresh memory cost as much as filtering."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_CACHE_LINE = 64

# glibc maps fresh pages for any block larger than the largest that it has seen freed, up to 32 MB.
# Freeing this array raises that threshold, so that NumPy's temporary arrays reuse memory too.
# The array is never touched, so it costs nothing.
np.empty(30 << 20, np.uint8)


def _aligned_zeros(size: int) -> NDArray[np.uint8]:
    buffer = np.zeros(size + _CACHE_LINE, np.uint8)
    return buffer[-buffer.ctypes.data % _CACHE_LINE :]


class Workspace:
    """Named buffers for one thread."""

    def __init__(self) -> None:
        self._buffers: dict[str, NDArray[np.uint8]] = {}
        self._kept_zero = _aligned_zeros(0)

    def empty(self, name: str, *shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """Return an uninitialised array on the buffer `name`, aligned to a cache line."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        buffer = self._buffers.get(name)
        if buffer is None or len(buffer) < size:
            buffer = self._buffers[name] = _aligned_zeros(size)
        return np.ndarray(shape, dtype, buffer)

    def zeros(self, name: str, *shape: int) -> NDArray[np.float32]:
        array = self.empty(name, *shape)
        array.fill(0)
        return array

    def kept_zero(self, *shape: int) -> NDArray[np.float32]:
        """Return zeros without writing them. So the caller must leave the array zero after use."""
        size = math.prod(shape) * np.dtype(np.float32).itemsize
        if len(self._kept_zero) < size:
            self._kept_zero = _aligned_zeros(size)
        return np.ndarray(shape, np.float32, self._kept_zero)


# The workspaces that no thread is using. `pop` and `append` are atomic, so there is no lock, which
# a forked process could inherit while it is held.
_idle: list[Workspace] = []


@contextmanager
def borrowed_workspace() -> Iterator[Workspace]:
    """Lend a workspace that no other thread is using."""
    try:
        workspace = _idle.pop()
    except IndexError:
        workspace = Workspace()
    yield workspace
    _idle.append(workspace)  # not after an error, which may have left sums in `kept_zero`
