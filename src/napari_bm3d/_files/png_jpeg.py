"""PNG and JPEG files."""

import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imagecodecs
import imageio.v3 as iio
from numpy.typing import NDArray

from .pending_output import PendingOutput
from .picture import Picture, check_claim, plain_picture, truncated

_SIGNATURE, _HEADER_END = 8, 33
_CARRIED_CHUNKS = b"pHYs sCAL oFFs gAMA cHRM sRGB iCCP cICP tEXt zTXt iTXt eXIf".split()
_PALETTE = 3


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield each chunk's name and its whole bytes."""
    start, name = _SIGNATURE, b""
    while name != b"IEND":
        if start + 12 > len(content):
            raise truncated("it ends before its last chunk")
        length, name = struct.unpack_from(">I4s", content, start)
        yield name, content[start : start + length + 12]
        start += length + 12


def read_png(path: Path, _pending: PendingOutput) -> Picture:
    """Decode with imagecodecs: Pillow would cut 16-bit colours down to 8."""
    content = path.read_bytes()
    if not content.startswith(b"\x89PNG"):
        raise truncated("it is not a PNG file")
    chunks = list(_chunks(content))
    width, height, bits, colour_type = struct.unpack_from(">IIBB", content, 16)
    check_claim(width * height * bits // 8, len(content), compressed=True)
    carried = b"".join(chunk for name, chunk in chunks if name in _CARRIED_CHUNKS)
    picture = plain_picture(imagecodecs.png_decode(content), "png", carried)
    if colour_type == _PALETTE:
        picture.notes.append("its palette colours are written as RGB")
    if any(name == b"acTL" for name, _ in chunks):
        picture.notes.append("only the first frame of its animation is written")
    return picture


def write_png(path: Path, picture: Picture, data: NDArray[Any]) -> None:
    content = bytes(imagecodecs.png_encode(data))
    carried = picture.details if picture.format == "png" else b""
    path.write_bytes(content[:_HEADER_END] + carried + content[_HEADER_END:])


def read_jpeg(path: Path, _pending: PendingOutput) -> Picture:
    with warnings.catch_warnings(action="ignore"), iio.imopen(path, "r", plugin="pillow") as file:
        metadata = file.metadata(index=0, exclude_applied=False)
        width, height = metadata["shape"]
        check_claim(width * height * 3, path.stat().st_size, compressed=True)
        is_plain = metadata["mode"] in ("L", "RGB")
        options: dict[str, Any] = {} if is_plain else {"mode": "RGB"}
        data = file.read(index=0, **options)
    names = ("exif", "dpi", "comment", "xmp", *["icc_profile"] * is_plain)
    picture = plain_picture(data, "jpeg", {n: metadata[n] for n in names if n in metadata})
    if not is_plain:
        picture.notes.append(f"its {metadata['mode']} colours are written as RGB")
    return picture


def write_jpeg(path: Path, picture: Picture, data: NDArray[Any]) -> None:
    carried = picture.details if picture.format == "jpeg" else {}
    iio.imwrite(path, data, plugin="pillow", extension=".jpg", quality=95, subsampling=0, **carried)
    picture.notes.append("JPEG compresses it again, at quality 95; PNG or TIFF would be exact")
