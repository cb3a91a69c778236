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
    MAX_COMPRESSION,
    check_claim,
    check_jpeg_ends,
    parsing,
    truncated,
    unfinished,
)
from .chain import page_offsets

_MAX_OPEN_FILES = 16
#: These codecs decode the zeros of an unfinished copy as if they were data.
_WITHOUT_CHECKSUM = COMPRESSION.LZW, COMPRESSION.PACKBITS
_ZERO_TAIL = bytes(16)


@contextmanager
def noting_tifffile_log(notes: list[str]) -> Iterator[None]:
    """Add tifffile's logged warnings to `notes`, and turn its errors into a `FileProblem`.

    Never use the log to detect damage: its wording and levels change between releases.
    """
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
    """Open a file so that tifffile neither opens related files nor guesses where pages are."""
    page_offsets(path)  # raises if the chain of pages is damaged
    return tifffile.TiffFile(
        path, is_ome=False, is_mmstack=False, is_ndtiff=False, is_scanimage=False, is_uniform=False
    )


class OpenFiles:
    """An LRU cache of open files, since a dataset can have more than a process may hold open."""

    def __init__(self) -> None:
        self._files: dict[Path, Any] = {}

    def __getitem__(self, path: Path) -> Any:
        file = self._files.pop(path) if path in self._files else open_alone(path)
        self._files[path] = file
        if len(self._files) > _MAX_OPEN_FILES:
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
    """Return one of a page's SubIFDs."""
    return page_at(page.parent, page.subifds[number])


def check_page(page: Any) -> None:
    """Refuse a page whose pixels are not all in the file."""
    keyframe, size = page.keyframe, page.parent.filehandle.size
    ratio = (
        1
        if keyframe.compression == COMPRESSION.NONE and all(page.databytecounts)
        else MAX_COMPRESSION
    )
    is_subsampled = keyframe.is_subsampled and ratio == 1
    # Subsampled colours can take as little as a third of the bytes.
    check_claim(keyframe.shape, keyframe.bitspersample / (24 if is_subsampled else 8), size, ratio)
    if len(page.dataoffsets) < math.prod(keyframe.chunked):
        raise truncated("its header claims more strips or tiles than it lists")
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > size:
        raise truncated("it ends before its pixels do")
    if not keyframe.is_tiled and not (all(page.dataoffsets) and all(page.databytecounts)):
        raise truncated("some of its rows were never written")


def _check_finished(keyframe: Any, data: bytes, shape: tuple[int, ...]) -> None:
    """Refuse a compressed strip or tile whose end is the zeros of an unfinished copy."""
    if keyframe.compression in _WITHOUT_CHECKSUM and data.endswith(_ZERO_TAIL):
        written = tifffile.TIFF.DECOMPRESSORS[keyframe.compression](data.rstrip(b"\0") + b"\0")
        if len(written) < math.prod(shape) * keyframe.bitspersample // 8:
            raise unfinished()
    elif keyframe.compression == COMPRESSION.JPEG:
        check_jpeg_ends(data)


def read_page(page: Any, window: tuple[slice, ...]) -> NDArray[Any]:
    """Return a window (a slice per axis), decoding only the strips or tiles that it touches."""
    keyframe, handle = page.keyframe, page.parent.filehandle
    if keyframe.is_final and page.is_contiguous and not keyframe.is_tiled:
        dtype = keyframe.dtype.newbyteorder(page.parent.byteorder)
        return FileArray(handle.path, keyframe.shape, dtype, page.dataoffsets[0])[window]
    y_axis = keyframe.axes.index("Y")
    rows, columns = window[y_axis : y_axis + 2]
    planes, depth, *_, samples = keyframe.shaped
    size = rows.stop - rows.start, columns.stop - columns.start
    out = np.zeros((planes, depth, *size, samples), keyframe.dtype)
    options = {"jpegtables": page.jpegtables, "jpegheader": keyframe.jpegheader}
    for index in range(math.prod(keyframe.chunked)):
        _, (plane, z, y, x, _), shape = keyframe.decode(None, index)  # only its place and shape
        top, bottom = max(y, rows.start), min(y + shape[1], rows.stop)
        left, right = max(x, columns.start), min(x + shape[2], columns.stop)
        if top >= bottom or left >= right or not page.databytecounts[index]:
            continue
        handle.seek(page.dataoffsets[index])
        data = handle.read(page.databytecounts[index])
        try:
            _check_finished(keyframe, data, shape)
            segment = keyframe.decode(data, index, **options)[0]
        except (RuntimeError, tifffile.TiffFileError) as error:  # codecs raise RuntimeError
            raise truncated(error) from None
        down, across = top - rows.start, left - columns.start
        overlap = segment[: depth - z, top - y : bottom - y, left - x : right - x]
        out[plane, z : z + shape[0], down : down + bottom - top, across : across + right - left] = (
            overlap
        )
    out = out.reshape(*keyframe.shape[:y_axis], *size, *keyframe.shape[y_axis + 2 :])
    strides = slice(None, None, rows.step), slice(None, None, columns.step)
    return out[(*window[:y_axis], *strides, *window[y_axis + 2 :])]
