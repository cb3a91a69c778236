"""A copy that reserved its space and then stopped leaves a file that ends in zeros."""

import os
from pathlib import Path

from .problems import FileProblem, truncated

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
