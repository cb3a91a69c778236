"""What can be wrong with a file, in words for the user."""

import errno
import importlib
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Deflate packs 1032 to 1 at the most; other codecs go further only on blank images.
TIGHTEST_PACKING = 5000
_PLAUSIBLE_BYTES = 1 << 28
_MAPPED_TOO_MUCH = 8  # Windows says "not enough memory" of a map that is longer than its file


class FileProblem(Exception):
    """Something about one dataset, and what to do about it."""


class MissingLibrary(FileProblem):
    """The package that reads a format is not installed."""


def check_claim(shape: Sequence[int], pixel_bytes: float, stored: int, packing: int) -> None:
    """Refuse a header that asks for more than its file can hold, packed by up to this factor."""
    claimed = int(math.prod(map(int, shape)) * pixel_bytes)
    if claimed > (stored if packing == 1 else max(_PLAUSIBLE_BYTES, packing * stored)):
        raise FileProblem(
            f"it is truncated or damaged: its header claims {' x '.join(map(str, shape))} pixels, "
            f"or {claimed:,} bytes, but it has {stored:,}. Copy or export it again."
        )


def truncated(reason: object) -> FileProblem:
    return FileProblem(f"it is truncated or damaged ({reason}). Copy or export it again.")


@contextmanager
def parsing() -> Iterator[None]:
    """A parser can raise anything, on a sound file too. The system's own errors have a number."""
    try:
        yield
    except (FileProblem, MemoryError):
        raise
    except Exception as error:
        is_the_systems = getattr(error, "errno", None) not in (None, errno.EINVAL)  # a bad seek
        if is_the_systems and getattr(error, "winerror", None) != _MAPPED_TOO_MUCH:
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


_BLOCK = 1 << 16
#: Fewer zeros than these are padding.
_LEAST = 256


def zero_tail_start(path: Path) -> int:
    """Return the place after the file's last byte that is not zero."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - _BLOCK))
            if (block := file.read(end - start)) != bytes(len(block)):
                return start + len(block.rstrip(b"\0"))
            end = start
    return 0


def unfinished() -> FileProblem:
    return truncated("it ends in zeros, as an unfinished copy does")


def check_jpeg_ends(data: bytes) -> None:
    """Decoders take zeros for a part of the picture, and miss that its end marker never came."""
    if data.endswith(bytes(16)) and data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda"):
        raise unfinished()


def note_zero_tail(path: Path, plane_bytes: int, notes: list[str]) -> None:
    """Zeros that break nothing may also be black planes, or room that was never used."""
    if (count := path.stat().st_size - zero_tail_start(path)) >= max(plane_bytes, _LEAST):
        notes.append(
            f"{path.name} ends in {count:,} bytes of zeros, as an unfinished copy does. Check that "
            "its last planes are not missing"
        )
