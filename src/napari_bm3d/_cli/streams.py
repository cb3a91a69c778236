"""The work goes on when nobody reads its messages any more, as after `| head -1`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any


class _Surviving:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            if self._stream is not None:
                self._stream.write(text)
                self._stream.flush()
        except OSError:  # what is left in its buffer must not fail the exit either
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def isatty(self) -> bool:
        return self._stream is not None and bool(self._stream.isatty())

    def flush(self) -> None:
        """`write` has done it."""


@contextmanager
def surviving_closed_streams() -> Iterator[None]:
    with redirect_stdout(_Surviving(sys.stdout)), redirect_stderr(_Surviving(sys.stderr)):
        yield
