"""Everything that the plugin needs of napari beyond its public interface, and the version check.

Each such use is skipped if a later napari renames it. `tests/plugin/test_hooks.py` lists them.
"""

import gc
import re
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from timeit import default_timer
from typing import Any

import napari
from napari.settings import get_settings
from napari.utils import resize_dask_cache

_MIN_VERSION = 0, 9, 2
# The viewers that already call `_use_canvas_context` before a layer is removed.
_guarded: weakref.WeakSet[Any] = weakref.WeakSet()


def checked_viewer(viewer: Any) -> Any:
    """Refuse an old napari. Return the unwrapped viewer, made safe for removing layers."""
    version = re.match(r"(\d+)\.(\d+)\.(\d+)", napari.__version__)
    if version and tuple(map(int, version.groups())) < _MIN_VERSION:
        raise RuntimeError(
            f"napari-bm3d needs napari {'.'.join(map(str, _MIN_VERSION))} or newer, and this is "
            f"{napari.__version__}. Upgrade it with: pip install --upgrade napari"
        )
    # napari hands plugins a proxy. The layers that it yields are proxies too, so `is` would never
    # match them to the layer in an event.
    viewer = getattr(viewer, "__wrapped__", viewer)
    if viewer not in _guarded:
        _guarded.add(viewer)
        viewer_ref = weakref.ref(viewer)
        viewer.layers.events.removing.connect(lambda _: _use_canvas_context(viewer_ref()))
    _make_dask_cache_safe()
    return viewer


@cache
def _make_dask_cache_safe() -> None:
    """Make napari's dask cache safe to share between threads.

    As it comes, a thread that finishes wipes the start times of the other threads' tasks.
    """
    dask_cache: Any = resize_dask_cache()
    dask_cache.starttimes, lock = defaultdict(default_timer), threading.Lock()

    def locked(step: Callable[..., None], *arguments: Any) -> None:
        with lock:
            step(*arguments)

    for name in ("_start", "_posttask"):
        if (step := getattr(dask_cache, name, None)) is not None:
            setattr(dask_cache, name, partial(locked, step))


def _use_canvas_context(viewer: Any) -> None:
    """Make the canvas's OpenGL context the current one.

    napari frees a removed layer's buffers in the current context, and crashes if that is the wrong
    one.
    """
    with suppress(AttributeError, RuntimeError):  # there is no window, or it has closed
        canvas_of(viewer).makeCurrent()


def canvas_of(viewer: Any) -> Any:
    """Return the Qt widget in which the layers are drawn, or None."""
    with suppress(AttributeError):
        return viewer.window._qt_viewer.canvas.native
    return None


@contextmanager
def slicing_in_background() -> Iterator[None]:
    """Turn async slicing on as an environment setting, which napari does not save to its file."""
    settings = get_settings()
    if not hasattr(settings, "env_settings"):  # the window then waits for each plane
        yield
        return
    unsaved = settings.env_settings.setdefault("experimental", {})
    before = dict(unsaved)
    unsaved["async_"] = settings.experimental.async_ = True
    try:
        yield
    finally:
        settings.experimental.async_ = False
        unsaved.clear()
        unsaved.update(before)


def remove_quickly(viewer: Any, layer: Any) -> None:
    """Remove a layer without the full garbage collection with which napari blocks the window."""
    # The collector skips frozen objects. If other code has frozen some, do not interfere.
    should_freeze = not gc.get_freeze_count()
    if should_freeze:
        gc.freeze()
    try:
        if layer in viewer.layers:
            viewer.layers.remove(layer)
    finally:
        if should_freeze:
            gc.unfreeze()


@contextmanager
def unlinked(layer: Any, name: str) -> Iterator[None]:
    """Keep a change of this property from spreading to the layers that the user has linked."""
    emitter = getattr(layer.events, name)
    with ExitStack() as stack:
        for callback in emitter.callbacks:
            if getattr(callback, "__module__", "").endswith("_link_layers"):
                stack.enter_context(emitter.blocker(callback))
        yield
