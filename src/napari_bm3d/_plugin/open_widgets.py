"""Track a viewer's open widgets.

They share a canvas, so only the one in front has the preview, and the keyboard shortcut that flips
between result and original.
"""

import weakref
from contextlib import suppress
from typing import Any

from .panel import FLIP_KEY
from .state import State


class OpenWidgets:
    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.proxy(viewer)
        #: The widgets' states, with that of the widget in front last.
        self._states: list[weakref.ref[State]] = []
        self._has_key = False

    def _others(self, state: State | None) -> list[State]:
        """List the states that still exist, apart from `state`."""
        return [
            other for ref in self._states if (other := ref()) is not None and other is not state
        ]

    def _flip(self, _viewer: Any) -> None:
        for state in self._others(None)[-1:]:
            state.flip()

    def to_front(self, state: State) -> None:
        others = self._others(state)
        self._states = list(map(weakref.ref, [*others, state]))
        for other in others if state.chosen.preview else ():
            other.chosen.preview = False
        with suppress(ValueError):  # the key is already bound, by the user or by us
            self._viewer.bind_key(FLIP_KEY, self._flip)
            self._has_key = True

    def remove(self, state: State) -> None:
        self._states = list(map(weakref.ref, self._others(state)))
        if self._has_key and not self._states:
            self._viewer.bind_key(FLIP_KEY, None, overwrite=True)
            self._has_key = False


_by_viewer: weakref.WeakKeyDictionary[Any, OpenWidgets] = weakref.WeakKeyDictionary()


def open_widgets(viewer: Any) -> OpenWidgets:
    if viewer not in _by_viewer:
        _by_viewer[viewer] = OpenWidgets(viewer)
    return _by_viewer[viewer]
