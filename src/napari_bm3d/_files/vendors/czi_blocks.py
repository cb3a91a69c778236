"""Decode the subblocks of a CZI file, which hold its pixels, and group them into tiles."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ..problems import FileProblem, parsing

#: CZI's compression codes.
_RAW, _JPEG, _LZW, _LOSSLESS_JPEG, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = range(7)
#: The first codes of the two ranges that CZI reserves for vendors' raw data.
_CAMERA_RAW, _SYSTEM_RAW = 100, 1000
#: The dimensions along which an image has planes.
STACK = "TCZ"


def _values_from_old_release(segment: Any, compression: int, samples: int, dtype: Any) -> Any:
    """Decode a subblock for czifile 2019, which gets only raw and JPEG XR data right by itself.

    That is the release that Python 3.11 gets.
    """
    data, size = segment.data(raw=True), math.prod(segment.stored_shape) * dtype.itemsize
    if compression == _RAW or (compression == _JPEG_XR and len(data) != size):
        return segment.data()
    if len(data) == size:  # some programs name a codec, but store the data uncompressed
        pass
    elif compression == _JPEG:
        return imagecodecs.jpeg_decode(data)
    elif compression == _LOSSLESS_JPEG:
        data = imagecodecs.jpeg_decode(data).tobytes()
    elif compression == _LZW:
        data = imagecodecs.lzw_decode(data)
    elif compression in (_ZSTD, _ZSTD_WITH_HEADER):
        header = data[: data[0]] if compression == _ZSTD_WITH_HEADER else b""
        data = imagecodecs.zstd_decode(data[len(header) :])
        if header[1:2] == b"\x01" and header[2] & 1:  # all low bytes come first
            data = np.frombuffer(data, np.uint8).reshape(dtype.itemsize, -1).T.tobytes()
    else:
        raise FileProblem(
            f"its compression, number {compression}, cannot be read on Python 3.11. Use a newer "
            "Python, or export it from ZEN as OME-TIFF."
        )
    values = np.frombuffer(data[:size], dtype).reshape(-1, samples)
    # CZI stores colours as blue, green, red and alpha.
    return values[:, [2, 1, 0, 3][:samples]] if samples > 1 else values


@dataclass(frozen=True)
class Block:
    """One subblock: a box of pixels, with its place in the image."""

    #: The first index along each dimension. S is the scene, and M the tile of a mosaic.
    starts: dict[str, int]
    #: The length along each dimension, in the order of the stored values.
    sizes: dict[str, int]
    #: The number of values per pixel: 3 for RGB.
    samples: int
    dtype: np.dtype[Any]
    #: Stored pixels per pixel of the image: 1 at full resolution, less in a pyramid's other levels.
    scale: float
    compression: int
    #: Returns czifile's segment, which holds the pixels and the subblock's own metadata.
    segment: Callable[[], Any]
    #: Whether the installed czifile is the release of 2019, whose API differs.
    is_old: bool

    @property
    def box(self) -> tuple[int, int, int, int]:
        """Its top, left, height and width."""
        return self.starts["Y"], self.starts["X"], self.sizes["Y"], self.sizes["X"]

    def read(self) -> NDArray[Any]:
        """Return the values with the axes of `sizes`, and a last axis of colours, red first."""
        if _CAMERA_RAW <= self.compression < _SYSTEM_RAW:
            raise FileProblem("its pixels are a camera's raw data. Export it from ZEN as OME-TIFF.")
        with parsing():
            segment = self.segment()
            values = (
                _values_from_old_release(segment, self.compression, self.samples, self.dtype)
                if self.is_old
                else segment.data()
            )
            return np.reshape(values, (*self.sizes.values(), self.samples))


def block_of(entry: Any, file: Any) -> Block:
    is_old = hasattr(entry, "data_segment")
    letters = (entry.axes if is_old else entry.dims)[:-1]
    starts, sizes = (
        dict(zip(letters, values, strict=False)) for values in (entry.start, entry.shape)
    )
    sizes.pop("S", None)
    tile = -1 if entry.mosaic_index is None else entry.mosaic_index
    scene = starts.get("S", 0) if is_old else max(entry.scene_index, 0)
    return Block(
        starts | {"S": scene, "M": tile},
        sizes,
        entry.shape[-1],
        np.dtype(entry.dtype).base,
        math.prod(entry.stored_shape) / math.prod(entry.shape),
        int(entry.compression),
        entry.data_segment if is_old else partial(entry.read_segment_data, file),
        is_old,
    )


def grouped(blocks: list[Block], key: Callable[[Block], Hashable]) -> list[list[Block]]:
    groups: dict[Any, list[Block]] = defaultdict(list)
    for block in blocks:
        groups[key(block)].append(block)
    return [groups[name] for name in sorted(groups)]


def extent(blocks: list[Block], letter: str) -> range:
    """Return the range of indices that the blocks span along a dimension."""
    starts = [block.starts.get(letter, 0) for block in blocks]
    ends = (start + block.sizes.get(letter, 1) for start, block in zip(starts, blocks, strict=True))
    return range(min(starts), max(ends))


def by_plane(blocks: list[Block], letters: Iterable[str]) -> dict[tuple[int, ...], list[Block]]:
    planes: dict[tuple[int, ...], list[Block]] = defaultdict(list)
    for block in blocks:
        for index in product(*(extent([block], letter) for letter in letters)):
            planes[index].append(block)
    return planes


def _overlap(boxes: Iterable[tuple[int, ...]]) -> bool:
    """Whether any two boxes of (top, left, height, width) overlap."""
    starts, sizes = np.hsplit(np.array(list(boxes)), 2)
    ends = starts + sizes
    return any(
        ((starts[i] < ends[:i]) & (starts[:i] < ends[i])).all(axis=1).any()
        for i in range(1, len(starts))
    )


def _overlap_in_a_plane(blocks: list[Block]) -> bool:
    layouts = {tuple(block.box for block in plane) for plane in by_plane(blocks, STACK).values()}
    return any(map(_overlap, layouts))


def _separated(blocks: list[Block]) -> list[list[Block]]:
    """Separate overlapping blocks of one tile number: by their box, then by order of occurrence."""
    if not _overlap_in_a_plane(blocks):
        return [blocks]
    counts, occurrences = Counter[Hashable](), {}
    for block in blocks:
        place = block.box, *(block.starts.get(letter, 0) for letter in STACK)
        occurrences[id(block)] = counts[place]
        counts[place] += 1
    return grouped(blocks, lambda block: (block.box, occurrences[id(block)]))


def tiles_of(blocks: list[Block]) -> list[list[Block]]:
    """Return the blocks as one group if they fit together exactly, else a group for each tile."""
    boxes = {block.box for block in blocks}
    area = math.prod(len(extent(blocks, letter)) for letter in "YX")
    is_covered = sum(height * width for *_, height, width in boxes) == area and not _overlap(boxes)
    if is_covered and not _overlap_in_a_plane(blocks):
        return [blocks]
    return [
        group for tile in grouped(blocks, lambda b: b.starts["M"]) for group in _separated(tile)
    ]
