"""Fill an output array block by block. Only the calling thread reads and writes the stores."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from .._threads import ThreadPool
from .blocks import BlockFilter, Box
from .storage import chunk_shape, converted, read
from .tiling import Span, Tiling, faded

_USUAL_BLOCK, _LARGEST_BLOCK = 1 << 23, 1 << 25  # pixels


def _batches(tiling: Tiling, channels: slice, stores: list[Any]) -> list[list[slice]]:
    """Cut the other axes, along the stores' chunks where that fits: each is then touched once."""
    chunks, shape = np.max([chunk_shape(store) for store in stores], axis=0), tiling.layout.shape
    pixels = tiling.planes[0].length * tiling.rows[0].length * tiling.columns[0].length
    depths, pixels = {}, pixels * (channels.stop - channels.start)
    for axis in reversed(tiling.other_axes):
        depths[axis] = max(1, min(int(chunks[axis]), shape[axis], _LARGEST_BLOCK // pixels))
        pixels *= depths[axis]
    for axis in reversed(tiling.other_axes):
        factor = max(1, min(_USUAL_BLOCK // pixels, -(-shape[axis] // depths[axis])))
        depths[axis], pixels = depths[axis] * factor, pixels * factor
    return [
        [slice(i, min(i + depths[axis], shape[axis])) for i in range(0, shape[axis], depths[axis])]
        for axis in tiling.other_axes
    ]


def run_in_memory(
    source: Any, out: Any, tiling: Tiling, own: BlockFilter, pool: ThreadPool
) -> None:
    channels, own = own.filter.channels, replace(own, work=1 / tiling.overlap)

    def run_along_z(others: tuple[slice, ...], y: Span, x: Span) -> None:
        def block(z: Span) -> Any:
            return read(source, tiling.key(others, channels, z.read, y.read, x.read))

        if tiling.overlap == 1 and isinstance(out, np.ndarray):
            for z in tiling.planes:
                key = tiling.key(others, channels, z.write, y.write, x.write)
                own.fill(out[key], block(z), Box(z, y, x), pool)
            return
        dtype = out.dtype if tiling.overlap == 1 else None  # what is faded is rounded afterwards
        results = (own(block(z), Box(z, y, x), pool, dtype) for z in tiling.planes)
        for planes, result in tiling.joined(results, faded):
            key = tiling.key(others, channels, planes, y.write, x.write)
            out[key] = result if result.dtype == out.dtype else converted(result, out.dtype)
            del result

    batches = product(*_batches(tiling, channels, [source, out]))
    for place in product(batches, tiling.rows, tiling.columns):
        run_along_z(*place)
