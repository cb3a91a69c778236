"""Report findings: to the front end that listens in this thread, and through Python's own means.

A warning goes to `warnings` only if no front end listens. A notice is always logged.
"""

import inspect
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from .finding import PYTHON, Finding

_PACKAGE = str(Path(__file__).parents[1]) + os.sep


class _Collector(NamedTuple):
    warnings: list[Finding]
    on_notice: Callable[[Finding], object]


_listener: ContextVar[_Collector | None] = ContextVar("listener", default=None)
_notices: ContextVar[list[Finding] | None] = ContextVar("notices", default=None)


def warn(finding: Finding) -> None:
    """Pass a warning to the listener, or else issue it at the first caller outside this package."""
    if (listener := _listener.get()) is not None:
        listener.warnings.append(finding)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(finding.worded(PYTHON), UserWarning, stacklevel=level)


def inform(finding: Finding, log: str) -> None:
    """Report an automatic choice to the logger named `log`, and to any collectors."""
    logging.getLogger(log).info("%s", finding.worded(PYTHON))
    if (listener := _listener.get()) is not None:
        listener.on_notice(finding)
    if (notices := _notices.get()) is not None:
        notices.append(finding)


@contextmanager
def collected_notices(notices: list[Finding]) -> Iterator[None]:
    """Also append to `notices` whatever this thread passes to `inform`."""
    token = _notices.set(notices)
    try:
        yield
    finally:
        _notices.reset(token)


@contextmanager
def collected_findings(
    on_notice: Callable[[Finding], object] = lambda _: None,
) -> Iterator[list[Finding]]:
    """Collect this thread's warnings in the yielded list, and pass its notices to `on_notice`.

    `warnings.catch_warnings` would not do, as it is not thread-safe.
    """
    token = _listener.set(listener := _Collector([], on_notice))
    try:
        yield listener.warnings
    finally:
        _listener.reset(token)
