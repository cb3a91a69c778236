"""Errors about files, worded for the user, and checks for truncated or unfinished copies."""

import errno
import importlib
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

#: The highest plausible compression ratio. Deflate cannot exceed 1032, and other codecs do so
#: only on blank images.
MAX_COMPRESSION = 5000
_PLAUSIBLE_BYTES = 1 << 28  # even a tiny compressed file may claim this many bytes of pixels
_NOT_ENOUGH_MEMORY = 8  # Windows's error for a memory map that is longer than its file
_BLOCK_BYTES = 1 << 16
_MIN_ZERO_TAIL = 256  # bytes; fewer zeros at the end of a file are assumed to be padding


class FileProblem(Exception):
    """What is wrong with one dataset, and what to do about it."""


class MissingLibrary(FileProblem):
    """The package that reads a format is not installed."""


def check_claim(shape: Sequence[int], pixel_bytes: float, stored: int, ratio: int) -> None:
    """Refuse a header whose `shape` needs more than `stored` bytes can hold.

    `ratio` is the highest compression ratio to believe, or 1 if the pixels are not compressed.
    """
    claimed = int(math.prod(map(int, shape)) * pixel_bytes)
    if claimed > (stored if ratio == 1 else max(_PLAUSIBLE_BYTES, ratio * stored)):
        raise FileProblem(
            f"it is truncated or damaged: its header claims {' x '.join(map(str, shape))} pixels, "
            f"or {claimed:,} bytes, but it has {stored:,}. Copy or export it again."
        )


def truncated(reason: object) -> FileProblem:
    return FileProblem(f"it is truncated or damaged ({reason}). Copy or export it again.")


@contextmanager
def parsing() -> Iterator[None]:
    """Turn whatever a parser raises, even on a valid file, into a `FileProblem`."""
    try:
        yield
    except (FileProblem, MemoryError):
        raise
    except Exception as error:
        # System errors pass through, except EINVAL: that is a seek to a damaged offset.
        is_os_error = getattr(error, "errno", None) not in (None, errno.EINVAL)
        if is_os_error and getattr(error, "winerror", None) != _NOT_ENOUGH_MEMORY:
            raise
        raise FileProblem(
            f"its reader failed ({str(error) or type(error).__name__}). If other programs cannot "
            "open it either, it is truncated or damaged. Copy or export it again. If they can, "
            "export it as OME-TIFF."
        ) from None


def library(name: str) -> Any:
    """Import a library that only some formats need."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MissingLibrary(
            f"this format needs the package {name}. Run: pip install 'napari-bm3d[formats]' (in a "
            "clone: pip install '.[formats]')"
        ) from None


def zero_tail_start(path: Path) -> int:
    """Return the offset after the file's last byte that is not zero."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - _BLOCK_BYTES))
            if (block := file.read(end - start)) != bytes(len(block)):
                return start + len(block.rstrip(b"\0"))
            end = start
    return 0


def unfinished() -> FileProblem:
    return truncated("it ends in zeros, as an unfinished copy does")


def check_jpeg_ends(data: bytes) -> None:
    """Refuse a JPEG that ends in zeros with no end marker: decoders take the zeros for pixels."""
    # FF D9 marks the end of the image, and FF DA the start of a scan.
    if data.endswith(bytes(16)) and data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda"):
        raise unfinished()


def note_zero_tail(path: Path, plane_bytes: int, notes: list[str]) -> None:
    """Add a note if the file ends in a plane's worth of zeros, as an unfinished copy does.

    This is not an error, since the zeros may also be black planes or unused space.
    """
    if (count := path.stat().st_size - zero_tail_start(path)) >= max(plane_bytes, _MIN_ZERO_TAIL):
        notes.append(
            f"{path.name} ends in {count:,} bytes of zeros, as an unfinished copy does. Check that "
            "its last planes are not missing"
        )
