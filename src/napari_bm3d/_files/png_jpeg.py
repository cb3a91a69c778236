"""Read and write PNG and JPEG files."""

import json
import struct
import threading
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import JpegImagePlugin

from .dataset import RECORD_KEY, Content, Dataset, Image, OutputNote, plain_image
from .pending_output import PendingOutput, watched_file
from .problems import FileProblem, check_claim, check_jpeg_ends, parsing, truncated

_SIGNATURE_END = 8  # the offset at which PNG's signature ends
_HEADER_END = 33  # the offset at which PNG's first chunk, IHDR, ends
#: The chunks of metadata that are copied from a PNG input to a PNG output.
_CARRIED_CHUNKS = b"pHYs sCAL oFFs gAMA cHRM sRGB iCCP cICP tEXt zTXt iTXt eXIf".split()
#: The type and keyword of the text chunk that holds our record of how a result was made.
_RECORD_CHUNK = f"tEXt{RECORD_KEY}\0".encode()
_PALETTE = 3  # PNG's colour type for indexed colours
_ORIENTATION = 274  # the number of the EXIF tag
_PILLOW_LIMIT_LOCK = threading.Lock()
#: Upper bounds on the compression ratio, about those of a blank image. They serve to reject a
#: header that claims more pixels than the file could hold.
_MAX_PNG_RATIO, _MAX_JPEG_RATIO = 1032, 400
_LONGEST_COMMENT = 65000  # bytes; a JPEG segment holds just under 64 KiB
_MAX_JPEG_BIAS = 0.02  # the fraction by which JPEG may change the summed intensity
_JFIF_UNITS = {1: "inch", 2: "cm"}


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield each chunk's name and all its bytes: length (4), name (4), data and checksum (4)."""
    start, name = _SIGNATURE_END, b""
    while name != b"IEND":
        if start + 12 > len(content):
            raise truncated("it ends before its last chunk")
        length, name = struct.unpack_from(">I4s", content, start)
        yield name, content[start : start + length + 12]
        start += length + 12


def _orientation(exif: bytes) -> int:
    tags = PIL.Image.Exif()
    with warnings.catch_warnings(action="ignore"):
        try:
            tags.load(exif)
        except (SyntaxError, struct.error):
            return 1
        return int(tags[_ORIENTATION]) if tags.get(_ORIENTATION) in range(1, 9) else 1


def upright(data: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Apply an EXIF orientation to an array of (y, x, ...)."""
    if orientation > 4:
        data = data.swapaxes(0, 1)
    flips_y, flips_x = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
    return np.ascontiguousarray(data[:: -1 if flips_y else 1, :: -1 if flips_x else 1])


def _calibrate_png(image: Image, chunks: dict[bytes, bytes]) -> None:
    """Set the pixel size from the chunks pHYs and sCAL, whose data is at `[8:-4]`."""
    if len(density := chunks.get(b"pHYs", b"")[8:-4]) == 9:
        across, down, is_metric = struct.unpack(">IIB", density)
        image.set_resolution(across, down, "m" if is_metric else None)
    if (scale := chunks.get(b"sCAL", b"")[8:-4]).count(b"\0") == 1:
        for letter, step in zip("XY", scale[1:].split(b"\0"), strict=True):
            image.set_step(letter, step, "m" if scale[0] == 1 else "radian")


def read_png(path: Path, _stack: ExitStack) -> Dataset:
    """Read a PNG file with imagecodecs, since Pillow would cut 16-bit colours down to 8 bits."""
    content = path.read_bytes()
    if not content.startswith(b"\x89PNG"):
        raise truncated("it is not a PNG file")
    chunks = list(_chunks(content))
    width, height, bits, colour_type = struct.unpack_from(">IIBB", content, 16)
    check_claim((height, width), bits / 8, len(content), _MAX_PNG_RATIO)
    carried = b"".join(chunk for name, chunk in chunks if name in _CARRIED_CHUNKS)
    with parsing():
        dataset = Dataset("png", [plain_image(imagecodecs.png_decode(content), carried)])
    dataset.images[0].orientation = _orientation(dict(chunks).get(b"eXIf", b"")[8:-4])
    dataset.is_bare = not carried  # it has no metadata that another format could lose
    _calibrate_png(dataset.images[0], dict(chunks))
    for chunk in (chunk for _, chunk in chunks if chunk.startswith(_RECORD_CHUNK, 4)):
        dataset.images[0].set_record_from_text(chunk[4 + len(_RECORD_CHUNK) : -4])
    if colour_type == _PALETTE:
        dataset.notes.append(OutputNote("its palette colours are written as RGB"))
    if any(name == b"acTL" for name, _ in chunks):
        dataset.notes.append("only the first frame of its animation is written")
    return dataset


def write_png(pending: PendingOutput, dataset: Dataset, content: Content) -> None:
    (image,), was_png = dataset.images, dataset.format == "png"
    with pending.filled(image, content) as (data, record):
        # Apply the orientation to the pixels, unless the input is a PNG, whose EXIF is copied.
        pixels = upright(data[...], 1 if was_png else image.orientation)
    encoded = bytes(imagecodecs.png_encode(pixels))
    text = _RECORD_CHUNK + json.dumps(record).encode()
    carried = image.details if was_png else b""
    carried += struct.pack(">I", len(text) - 4) + text + struct.pack(">I", zlib.crc32(text))
    with watched_file(pending.path) as file:
        file.write(encoded[:_HEADER_END] + carried + encoded[_HEADER_END:])


def _opened_jpeg(path: Path) -> JpegImagePlugin.JpegImageFile:
    """Read a JPEG file's header, whatever size it claims.

    Pillow refuses any very large image as a decompression bomb, even if the file is large enough to
    hold it. Its limit is global, so it is lifted for this moment only.
    """
    with _PILLOW_LIMIT_LOCK:
        limit, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, None
        try:
            return JpegImagePlugin.JpegImageFile(path)
        finally:
            PIL.Image.MAX_IMAGE_PIXELS = limit


def read_jpeg(path: Path, _stack: ExitStack) -> Dataset:
    check_jpeg_ends(path.read_bytes())
    with parsing(), warnings.catch_warnings(action="ignore"), _opened_jpeg(path) as file:
        check_claim(file.size[::-1], 3, path.stat().st_size, _MAX_JPEG_RATIO)
        mode, is_grey_or_rgb = file.mode, file.mode in ("L", "RGB")
        data = np.asarray(file if is_grey_or_rgb else file.convert("RGB"))
    names = ["exif", "dpi", "comment", "xmp", *(["icc_profile"] if is_grey_or_rgb else [])]
    image = plain_image(data, {name: file.info[name] for name in names if name in file.info})
    image.orientation = _orientation(file.info.get("exif", b""))
    image.set_record_from_text(file.info.get("comment", b""))
    if (unit := _JFIF_UNITS.get(file.info.get("jfif_unit", 0))) is not None:
        across, down = file.info["jfif_density"]
        image.set_resolution(across, down, unit)
    return Dataset(
        "jpeg", [image], [] if is_grey_or_rgb else [f"its {mode} colours are written as RGB"]
    )


def write_jpeg(pending: PendingOutput, dataset: Dataset, content: Content) -> None:
    (image,), was_jpeg = dataset.images, dataset.format == "jpeg"
    with pending.filled(image, content) as (data, record):
        # Apply the orientation to the pixels, unless the input is a JPEG, whose EXIF is copied.
        pixels = upright(data[...], 1 if was_jpeg else image.orientation)
    carried = dict(image.details) if was_jpeg else {}
    comment = b"\n".join(filter(None, [carried.get("comment"), json.dumps(record).encode()]))
    if len(comment) <= _LONGEST_COMMENT:
        carried["comment"] = comment
    with watched_file(pending.path) as file:
        PIL.Image.fromarray(pixels).save(file, "jpeg", quality=95, subsampling=0, **carried)
    # Read the file back, to see how far compression has changed the summed intensity.
    with JpegImagePlugin.JpegImageFile(pending.path) as written:
        before, after = (np.sum(values, dtype=float) for values in (pixels, np.asarray(written)))
    if abs(after - before) > _MAX_JPEG_BIAS * before:
        raise FileProblem(
            f"it is too dim for JPEG, which would change its light by {after / before - 1:+.0%}. "
            "Write a .tif file: for a folder, pass --dtype float32."
        )
    dataset.notes.append("JPEG compresses it again, at quality 95; PNG or TIFF would be exact")
