"""Have napari read planes in the background, for as long as the plugin works with lazy layers."""

import atexit
from typing import Any

import numpy as np
from napari.settings import get_settings

from .regions import levels_of

_owners: set[int] = set()
_settings_to_restore: list[Any] = []


def is_lazy(layer: Any) -> bool:
    return not all(isinstance(level, np.ndarray) for level in levels_of(layer))


def keep_in_background(owner: object, viewer: Any, *, is_needed: bool) -> None:
    """Say whether `owner` needs it. The user's own setting returns when none does."""
    if is_needed and hasattr(viewer, "window"):  # without one, nothing would receive the planes
        _owners.add(id(owner))
        if not (experimental := get_settings().experimental).async_:
            experimental.async_ = True
            _settings_to_restore.append(experimental)
        return
    _owners.discard(id(owner))
    if not _owners:
        _restore()


@atexit.register
def _restore() -> None:
    while _settings_to_restore:
        _settings_to_restore.pop().async_ = False
