"""Tell three channels that are no colour picture: grey saved as RGB, and separate stains."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Floats, Matrix

_ROWS = 64  # or bands of rows, that are looked at however large the section


def is_grey(piece: NDArray[Any]) -> bool:
    """Tell equal channels, but for padding and a coloured label or scale bar."""
    red, green, blue = np.ma.getdata(piece)[:, :: max(1, piece.shape[1] // _ROWS)]
    varying = (green[:, 1:] != green[:, :-1]) & np.isfinite(green[:, 1:])
    equal = ((red == green) & (green == blue))[:, 1:]
    return bool(np.count_nonzero(equal & varying) > 0.95 * np.count_nonzero(varying))


def are_separate_stains(planes: Floats, axes: Matrix) -> bool:
    """Tell whether edges are sparser channel by channel than along the colour `axes`."""
    _, height, width = planes.shape
    if min(height, width) < 8:
        return False
    axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    tops = np.arange(0, height - 7, max(8, height // _ROWS))
    halves = reduce(np.add, (planes[:, tops[:, None] + [y, y + 4]] for y in range(4)))
    quarters = reduce(np.add, (halves[..., x : width // 8 * 8 : 4] for x in range(4))).astype(float)
    down = (quarters[:, :, 0] - quarters[:, :, 1]).reshape(3, -1)
    across = (quarters[..., ::2] - quarters[..., 1::2]).reshape(3, -1)
    edges = np.hstack([down, across]) / 32**0.5
    # What it takes to describe the part that stands out from the noise, of three sigmas.
    apart, together = (
        np.log1p(e * e / 9).mean() for e in (edges, np.einsum("ij,jn->in", axes, edges))
    )
    return bool(apart < together)
