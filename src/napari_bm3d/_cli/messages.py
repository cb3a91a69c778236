"""The command's messages and progress bar, and output streams that survive a closed pipe."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from tqdm import tqdm

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Console:
    """Prints a batch's messages and its progress bar, which is labelled with the verb `doing`."""

    def __init__(self, datasets: int, doing: str, *, quiet: bool) -> None:
        self._total, self._doing, self._quiet = datasets, doing, quiet
        self._has_bar = not quiet and sys.stderr.isatty()
        self._bar: tqdm[Any] | None = None
        #: The number of datasets that are finished.
        self.finished = 0

    def say(self, name: object, message: str) -> None:
        if not self._quiet:
            tqdm.write(f"{name}: {message}", sys.stdout)

    def report(self, name: object, kind: str, message: str) -> None:
        """Print an error, a note or a skipped file on one line, even under --quiet."""
        tqdm.write(f"{name}: {kind}: {' '.join(message.split())}", sys.stderr)

    def advance(self, share: float) -> None:
        """Show that this fraction of the current dataset is done."""
        if not self._has_bar:
            return
        if self._bar is None:
            self._bar = tqdm(total=self._total, initial=self.finished, bar_format=_BAR)
        self._bar.set_description_str(f"{self._doing} {self.finished + 1}/{self._total}", False)
        self._bar.update(max(0, min(self.finished + share, self._total) - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.update(max(0, self.finished - self._bar.n))
            self._bar.close()


class _PipeSafeStream:
    """Discards what is written once the stream has closed, as under `| head`, or if it is None."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            if self._stream is not None:
                self._stream.write(text)
                self._stream.flush()
        except OSError:  # redirect the stream, or flushing its buffer at exit would fail too
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def isatty(self) -> bool:
        return self._stream is not None and bool(self._stream.isatty())

    def flush(self) -> None:
        """Do nothing, as `write` flushes every time."""


@contextmanager
def surviving_closed_streams() -> Iterator[None]:
    with redirect_stdout(_PipeSafeStream(sys.stdout)), redirect_stderr(_PipeSafeStream(sys.stderr)):
        yield
