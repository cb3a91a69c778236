"""The blocks of pixels in a CZI file, alike from czifile's releases of 2019 and of 2026.

Python 3.11 gets the older one, which cannot unpack zstd. So blocks are unpacked here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ..problems import FileProblem, truncated

_RAW, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6


@dataclass(frozen=True)
class Block:
    #: By dimension, in the order of the stored values. S is the scene, and M the tile.
    starts: dict[str, int]
    sizes: dict[str, int]
    samples: int
    dtype: np.dtype[Any]
    #: Stored pixels per pixel of the image: less in a pyramid.
    scale: float
    compression: int
    segment: Callable[[], Any]

    def read(self) -> NDArray[Any]:
        """Return the values in the order of `sizes`, and then the samples, red first."""
        data, shape = self.segment().data(raw=True), (*self.sizes.values(), self.samples)
        size = math.prod(shape) * self.dtype.itemsize
        if self.compression in (_JPEG, _JPEG_XR) and len(data) != size:
            decode = (
                imagecodecs.jpeg8_decode if self.compression == _JPEG else imagecodecs.jpegxr_decode
            )
            return np.asarray(decode(data)).reshape(shape)
        if self.compression in (_ZSTD, _ZSTD_WITH_HEADER):
            header = data[: data[0]] if self.compression == _ZSTD_WITH_HEADER else b""
            data = imagecodecs.zstd_decode(data[len(header) :])
            if header[1:2] == b"\x01" and header[2] & 1:  # all low bytes come first
                data = np.frombuffer(data, np.uint8).reshape(self.dtype.itemsize, -1).T.tobytes()
        elif self.compression == _LZW:
            data = imagecodecs.lzw_decode(data)
        elif self.compression not in (_RAW, _JPEG, _JPEG_XR):
            raise FileProblem("its pixels are a camera's raw data. Export it from ZEN as OME-TIFF.")
        if len(data) < size:
            raise truncated("it ends before its pixels do")
        values = np.frombuffer(data, self.dtype, math.prod(shape)).reshape(shape)
        return values[..., [2, 1, 0, 3][: self.samples]] if self.samples > 1 else values


def block_of(entry: Any, file: Any) -> Block:
    is_old = hasattr(entry, "data_segment")
    letters = (entry.axes if is_old else entry.dims)[:-1]
    starts, sizes = (dict(zip(letters, each, strict=False)) for each in (entry.start, entry.shape))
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
    )
