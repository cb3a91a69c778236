"""Atomic writes: write beside the target, catch every failure, and rename once it is complete."""

import errno
import io
import math
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .dataset import Content, Image, Record
from .lazy_arrays import FileArray
from .problems import FileProblem

_BLOCK_BYTES = 1 << 24
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class PendingOutput:
    """A hidden folder for the output until it is complete, and for arrays too large for memory."""

    def __init__(self, folder: Path, target: Path) -> None:
        self._folder, self._target = folder, target
        self.path = folder / f"new{target.suffix}"

    def check_room(self, size: int, shape: tuple[int, ...]) -> None:
        free = shutil.disk_usage(self._folder).free
        if size > free:
            raise FileProblem(
                f"its {' x '.join(map(str, shape))} pixels need {size / 1e9:,.1f} GB, but the "
                f"output's disk has {free / 1e9:,.1f} GB free. Check the file's header, or choose "
                "another disk."
            )

    @contextmanager
    def filled(self, image: Image, content: Content) -> Iterator[tuple[Any, Record]]:
        """Yield an image's new pixels, in memory or in a temporary file, with their record."""
        shape, dtype = image.data.shape, content.dtype_of(image)
        size = math.prod(shape) * dtype.itemsize
        if size <= content.limits.in_memory:
            data = np.empty(shape, dtype)
            yield data, content.fill(image, data)
            return
        self.check_room(size, shape)
        with tempfile.TemporaryFile(dir=self._folder) as file:
            # Write real zeros, so that a full disk raises here. With a sparse file it would crash
            # the process later, in a write to the memory map.
            for start in range(0, size, _BLOCK_BYTES):
                file.write(bytes(min(_BLOCK_BYTES, size - start)))
            file.flush()
            stored = FileArray(file, shape, dtype)
            yield stored, content.fill(image, stored)

    def publish(self, *, overwrite: bool) -> None:
        """Move the finished output to its target."""
        if self._target.exists() and not overwrite:
            raise FileProblem(f"{self._target} appeared meanwhile. Pass --overwrite to replace it.")
        try:
            self._replace_target()
        except OSError as error:
            if not _is_in_use(error):
                raise
            spare = _free_name_beside(self._target)
            self.path.rename(spare)
            raise FileProblem(
                f"{self._target} is open in another program, or protected. The result is whole, "
                f"and is kept as {spare}. Close that program, and rename the result."
            ) from None

    def _replace_target(self) -> None:
        if not (self._target.exists() and (self._target.is_dir() or self.path.is_dir())):
            self.path.replace(self._target)
            return
        old = self._folder / "old"  # a folder cannot be replaced in one step
        try:
            self._target.rename(old)
            self.path.rename(self._target)
        except BaseException:
            if old.exists() and not self._target.exists():
                old.rename(self._target)
            raise


def _is_in_use(error: OSError) -> bool:
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


def _free_name_beside(target: Path) -> Path:
    stem = target.stem[:-4] if target.stem.lower().endswith(".ome") else target.stem
    names = (f"{stem}-new{n if n > 1 else ''}{target.name[len(stem) :]}" for n in count(1))
    return next(path for path in map(target.with_name, names) if not path.exists())


def _check_not_in_use(target: Path) -> None:
    """Windows refuses to rename an open file, even onto itself. Elsewhere this does nothing."""
    try:
        target.rename(target)
    except OSError as error:
        if _is_in_use(error):
            raise FileProblem(
                f"{target} is open in another program, or protected. Close it, or choose another "
                "output."
            ) from None


@contextmanager
def atomic_write(target: Path) -> Iterator[PendingOutput]:
    # Avoid mkdtemp: on Windows, outputs would inherit its folder's owner-only permissions.
    folder = target.parent / f".napari-bm3d-{secrets.token_hex(8)}"
    try:
        if target.exists():
            _check_not_in_use(target)
        folder.mkdir(parents=True)
        yield PendingOutput(folder, target)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise FileProblem(
            f"{target} could not be written: {error.strerror}. Make room, or choose another disk."
        ) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


class _WatchedFile(io.FileIO):
    #: The last write error. It is kept because tifffile swallows errors while it closes a file.
    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise

    def fileno(self) -> int:
        """Hide the descriptor: NumPy and Pillow would write to it and miss a short write."""
        raise io.UnsupportedOperation("fileno")

    def sync(self) -> None:
        os.fsync(super().fileno())


@contextmanager
def watched_file(path: Path) -> Iterator[BinaryIO]:
    """Create a file. Unless this raises, every byte written to the file has reached the disk."""
    with _WatchedFile(os.fspath(path), "w+") as raw, io.BufferedRandom(raw) as file:
        try:
            yield file
        except Exception:
            if raw.failure is None:  # otherwise a failed write is the cause, and is raised below
                raise
        if raw.failure is not None:
            raise raw.failure
        file.flush()
        raw.sync()
