"""Have napari read planes in the background, for as long as the plugin works with lazy layers."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from napari.settings import get_settings

from .napari_internals import slicing_in_background
from .regions import levels_of

_owners: set[int] = set()
_while_needed = ExitStack()


def is_lazy(layer: Any) -> bool:
    return not all(isinstance(level, np.ndarray) for level in levels_of(layer))


def keep_in_background(owner: object, viewer: Any, *, is_needed: bool) -> None:
    """Say whether `owner` needs it. The user's own setting returns when none does."""
    if is_needed and hasattr(viewer, "window"):  # without one, nothing would receive the planes
        _owners.add(id(owner))
        if not get_settings().experimental.async_:
            _while_needed.enter_context(slicing_in_background())
        return
    _owners.discard(id(owner))
    if not _owners:
        _while_needed.close()
