"""Choose a few windows of an image, by their contrast, for trials of a denoiser or a solver."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import as_floats
from .._simd import binned
from .axis_layout import Layout
from .sampling import Sample, spread_pairs

#: An index tuple that selects a window of the image.
Key = tuple[slice, ...]
_CANDIDATES = 16  # the most windows that are read and compared


def _candidates(layout: Layout, channels: slice, side: int) -> list[Key]:
    """Spread windows of about `side` pixels a side over the field and the planes.

    Their corners and sizes are even, which keeps the phase of a 2 x 2 mosaic.
    """
    shape = layout.plane_shape
    counts = [max(1, round(length / side)) for length in shape]
    sizes = [
        max(1, min(side + side // 4, n // count) // 2 * 2)
        for n, count in zip(shape, counts, strict=True)
    ]
    planes, windows = math.prod(layout.stack_shape), math.prod(counts)
    count = min(_CANDIDATES, planes * windows)
    keys = []
    for plane, window in sorted(set(spread_pairs(count, planes, windows))):
        stack = tuple(slice(i, i + 1) for i in np.unravel_index(plane, layout.stack_shape))
        corner = np.array(divmod(window, counts[1])) * shape // counts // 2 * 2
        rows, columns = (slice(at, at + n) for at, n in zip(corner, sizes, strict=True))
        keys.append(layout.key(stack, channels, (rows, columns)))
    return keys


def _contrast(plane: NDArray[Any]) -> float:
    """Return the span of the values without outliers, after binning has averaged out most noise."""
    with np.errstate(invalid="ignore", over="ignore"):
        means = binned(as_floats(plane), (4, 4))
        means = means[np.isfinite(means)]
        return float(np.subtract(*np.quantile(means, [0.98, 0.02]))) if len(means) else 0.0


def windows_by_contrast(
    sample: Sample, channels: slice, side: int, count_for: Callable[[int], int]
) -> list[Key]:
    """Return windows in single planes: that of the highest contrast, then others at even ranks.

    `count_for` takes the number of pixels in a window, and returns how many windows are wanted.
    """
    keys = _candidates(sample.layout, channels, side)
    planes = [block[0] for block in sample.blocks(keys)]
    contrasts = np.array(list(map(_contrast, planes)))
    order = np.argsort(-contrasts, kind="stable")[: max(1, np.count_nonzero(contrasts))]
    count = min(max(count_for(max(planes[0][0].size, 1)), 1), len(order))
    return [keys[i] for i in order[np.arange(count) * len(order) // count]]


def extended_along_z(key: Key, layout: Layout, axis: int | None, depth: int) -> Key:
    """Extend a window to `depth` planes along `axis`. If `axis` is None, return it unchanged."""
    if axis is None:
        return key
    depth = min(depth, layout.shape[axis])
    first = int(np.clip(key[axis].start - depth // 2, 0, layout.shape[axis] - depth))
    return (*key[:axis], slice(first, first + depth), *key[axis + 1 :])
