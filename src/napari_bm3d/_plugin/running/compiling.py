"""Compile kernels before the first preview needs them, and signal when Numba is compiling."""

from functools import cache
from typing import Any

import numpy as np
from numba.core import event
from qtpy.QtCore import QObject, Signal

from ..._denoise import denoise_bm3d
from .background_task import Task


class _Compiler(QObject):  # type: ignore[misc]
    #: Emits how many of our kernels have begun to compile, and whether any is compiling now.
    changed = Signal(int, bool)


class _CompileListener(event.Listener):  # type: ignore[misc]
    """Counts our kernels. Their events nest, as compiling one also compiles those it calls."""

    def __init__(self, compiler: _Compiler) -> None:
        self._compiler, self._begun, self._depth = compiler, 0, 0

    def on_start(self, event: Any) -> None:
        self._note(event, 1)

    def on_end(self, event: Any) -> None:
        self._note(event, -1)

    def _note(self, event: Any, change: int) -> None:
        if (event.data["dispatcher"].py_func.__module__ or "").startswith("napari_bm3d"):
            self._depth, self._begun = self._depth + change, self._begun + (change > 0)
            self._compiler.changed.emit(self._begun, self._depth > 0)


@cache
def compiler() -> _Compiler:
    event.register("numba:compile", _CompileListener(signals := _Compiler()))
    return signals


@cache
def compile_ahead() -> None:
    """Denoise a small Poisson image in the background, to compile what most previews need."""
    counts = np.random.default_rng(0).poisson(np.broadcast_to(np.linspace(10, 90, 96), (96, 96)))
    Task(lambda report: denoise_bm3d(counts, workers=1, progress=report)).start()
