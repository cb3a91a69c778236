"""Open TIFF files, and read windows of their pages. Damage is refused, and never read as black."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION

from ..lazy_arrays import FileArray
from ..problems import (
    TIGHTEST_PACKING,
    check_claim,
    check_jpeg_ends,
    parsing,
    truncated,
    unfinished,
)
from .chain import page_offsets

_MOST_OPEN = 16
# These codecs take the zeros of an unfinished copy for data.
_WITHOUT_CHECKSUM = COMPRESSION.LZW, COMPRESSION.PACKBITS
_ZERO_TAIL = bytes(16)


@contextmanager
def noting_remarks(notes: list[str]) -> Iterator[None]:
    """Pass on what tifffile logs. Damage is never told by that: its wording and levels change."""
    logger, handler = logging.getLogger("tifffile"), BufferingHandler(1 << 30)
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        with parsing():
            yield
    finally:
        logger.removeHandler(handler)
    remarks = (re.sub(r"^<[^>]*> ", "", record.getMessage()) for record in handler.buffer)
    notes += [f"tifffile remarks: {remark}" for remark in remarks]


def open_alone(path: Path) -> Any:
    """Open a file without following it to the others of its set, or guessing where pages are."""
    page_offsets(path)
    return tifffile.TiffFile(
        path, is_ome=False, is_mmstack=False, is_ndtiff=False, is_scanimage=False, is_uniform=False
    )


class OpenFiles:
    """The files of a set, of which there can be more than a process may hold open."""

    def __init__(self) -> None:
        self._files: dict[Path, Any] = {}

    def __getitem__(self, path: Path) -> Any:
        file = self._files.pop(path) if path in self._files else open_alone(path)
        self._files[path] = file
        if len(self._files) > _MOST_OPEN:
            self._files.pop(next(iter(self._files))).close()
        return file

    def close(self) -> None:
        while self._files:
            self._files.popitem()[1].close()


def page_at(file: Any, offset: int) -> Any:
    if offset >= file.filehandle.size:
        raise truncated(f"{file.filename} ends before its planes do")
    file.filehandle.seek(offset)
    return tifffile.TiffPage(file, 0)


def sub_page(page: Any, number: int) -> Any:
    """Return one of the pages under a page."""
    return page_at(page.parent, page.subifds[number])


def check_page(page: Any) -> None:
    key, size = page.keyframe, page.parent.filehandle.size
    packing = (
        1 if key.compression == COMPRESSION.NONE and all(page.databytecounts) else TIGHTEST_PACKING
    )
    is_subsampled = key.is_subsampled and packing == 1
    check_claim(key.shape, key.bitspersample / (24 if is_subsampled else 8), size, packing)
    if len(page.dataoffsets) < math.prod(key.chunked):
        raise truncated("its header claims more strips or tiles than it lists")
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > size:
        raise truncated("it ends before its pixels do")
    if not key.is_tiled and not (all(page.dataoffsets) and all(page.databytecounts)):
        raise truncated("some of its rows were never written")


def _check_finished(key: Any, data: bytes, shape: tuple[int, ...]) -> None:
    if key.compression in _WITHOUT_CHECKSUM and data.endswith(_ZERO_TAIL):
        written = tifffile.TIFF.DECOMPRESSORS[key.compression](data.rstrip(b"\0") + b"\0")
        if len(written) < math.prod(shape) * key.bitspersample // 8:
            raise unfinished()
    elif key.compression == COMPRESSION.JPEG:
        check_jpeg_ends(data)


def read_page(page: Any, window: tuple[slice, ...]) -> NDArray[Any]:
    """Decode only the strips or tiles that a window of the page's shape touches."""
    key, handle = page.keyframe, page.parent.filehandle
    if key.is_final and page.is_contiguous and not key.is_tiled:
        dtype = key.dtype.newbyteorder(page.parent.byteorder)
        return FileArray(handle.path, key.shape, dtype, page.dataoffsets[0])[window]
    at = key.axes.index("Y")
    rows, columns = window[at : at + 2]
    planes, depth, *_, samples = key.shaped
    size = rows.stop - rows.start, columns.stop - columns.start
    out = np.zeros((planes, depth, *size, samples), key.dtype)
    options = {"jpegtables": page.jpegtables, "jpegheader": key.jpegheader}
    for index in range(math.prod(key.chunked)):
        _, (plane, z, y, x, _), shape = key.decode(None, index)
        top, bottom = max(y, rows.start), min(y + shape[1], rows.stop)
        left, right = max(x, columns.start), min(x + shape[2], columns.stop)
        if top >= bottom or left >= right or not page.databytecounts[index]:
            continue
        handle.seek(page.dataoffsets[index])
        data = handle.read(page.databytecounts[index])
        try:
            _check_finished(key, data, shape)
            segment = key.decode(data, index, **options)[0]
        except (RuntimeError, tifffile.TiffFileError) as error:  # as the codecs raise
            raise truncated(error) from None
        down, across = top - rows.start, left - columns.start
        part = segment[: depth - z, top - y : bottom - y, left - x : right - x]
        out[plane, z : z + shape[0], down : down + bottom - top, across : across + right - left] = (
            part
        )
    out = out.reshape(*key.shape[:at], *size, *key.shape[at + 2 :])
    steps = slice(None, None, rows.step), slice(None, None, columns.step)
    return out[(*window[:at], *steps, *window[at + 2 :])]
