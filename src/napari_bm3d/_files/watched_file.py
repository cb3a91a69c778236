"""A file to write to, on which no failure goes unseen."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO


class _Watched(io.FileIO):
    #: Kept, since tifffile passes over an error while it closes a file.
    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise

    def fileno(self) -> int:
        """Given the descriptor, NumPy and Pillow write to it themselves, and miss a short write."""
        raise io.UnsupportedOperation("fileno")

    def sync(self) -> None:
        os.fsync(super().fileno())


@contextmanager
def watched_file(path: Path) -> Iterator[BinaryIO]:
    """Create a file. Unless this raises, every byte that was given to it is on the disk."""
    with _Watched(os.fspath(path), "w+") as raw, io.BufferedRandom(raw) as file:
        try:
            yield file
        except Exception:
            if raw.failure is None:  # else that is the cause, whatever a library made of it
                raise
        if raw.failure is not None:
            raise raw.failure
        file.flush()
        raw.sync()
