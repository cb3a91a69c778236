"""A viewer's open widgets share one canvas: one at a time has the preview, and the flip key."""

import weakref
from contextlib import suppress
from typing import Any

from .panel import FLIP_KEY
from .state import State


class OpenWidgets:
    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.proxy(viewer)
        #: The one in front is last.
        self._states: list[weakref.ref[State]] = []
        self._has_key = False

    def _others(self, state: State | None) -> list[State]:
        return [own for each in self._states if (own := each()) is not None and own is not state]

    def _flip(self, _viewer: Any) -> None:
        for state in self._others(None)[-1:]:
            state.flip()

    def to_front(self, state: State) -> None:
        others = self._others(state)
        self._states = list(map(weakref.ref, [*others, state]))
        for other in others if state.chosen.preview else ():
            other.chosen.preview = False
        with suppress(ValueError):  # the user has bound that key, or we have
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
