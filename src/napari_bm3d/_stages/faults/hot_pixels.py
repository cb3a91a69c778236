"""Find single pixels that stand out from the noise, and more sharply than any optics could draw."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Matrix

#: Gives the noise's standard deviation at some signals.
Deviations = Callable[[Matrix], NDArray[Any]]

#: In sigmas. Noise alone does that to one pixel in a million.
STANDS_OUT = 5.0
# The share of its height that a pixel's neighbours may have over those behind them. A Gaussian
# spot exceeds it from a standard deviation of 0.65 pixels on.
_SHOULDER = 0.25
# A sharp photograph has single pixels too, in its textures. Faults lie anywhere, so a good share of
# them are this many times the texture around them. Set on the benchmark's photographs.
_IN_TEXTURE, _PLAIN_SHARE = 40, 0.45
_CROWDED = 0.002  # from this share on, some lie so close that they pass for a line at first
_MOST_AT_ONCE = 1 << 15  # bounds the memory
# The 24 pixels around one, the nearest eight first, each followed by the one opposite.
_HALF = [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (1, 2), (2, 1), (1, -2), (2, -1)]
_DOWN, _ACROSS = np.array([(s * y, s * x) for y, x in [*_HALF, (2, 2), (2, -2)] for s in (1, -1)]).T
_BEHIND = [8, 9, 10, 11, 20, 21, 22, 23]  # the nearest eight, in the same direction


class HotPixels(NamedTuple):
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    replacements: Matrix


def _suspects(plane: Matrix, deviations: Deviations, limit: float) -> NDArray[np.intp]:
    """Return flat indices of pixels that are far from the mean of the two beside them."""
    excess = np.empty(plane.shape)
    np.add(plane[:, 2:], plane[:, :-2], out=excess[:, 1:-1])
    excess[:, [0, -1]] = 2 * plane[:, [1, -2]]
    excess *= -0.5
    excess += plane
    np.abs(excess, out=excess)
    gaps = np.isnan(excess) & np.isfinite(plane)
    sparse = plane[:: len(plane) // 16 + 1, :: plane.shape[1] // 16 + 1]
    least = np.min(deviations(sparse[np.isfinite(sparse)]), initial=np.inf)
    # Most pixels are cleared by the least noise alone, which is quicker than their own.
    places = np.flatnonzero(excess > 0.7 * limit * (least if least < np.inf else 0))
    heights = excess.ravel()[places]
    places = places[heights > 0.6 * limit * deviations(plane.ravel()[places] - 1.5 * heights)]
    # A fault between two others is not far from them.
    between = places[:-1][np.diff(places) == 2] + 1
    return np.concatenate([places, between, np.flatnonzero(gaps)])


def _examined(
    plane: Matrix, places: NDArray[np.intp], deviations: Deviations, limit: float
) -> tuple[HotPixels, Flags]:
    """Return the hot pixels, and whether each is beyond what the texture around it could hold."""
    rows, columns = np.divmod(places, plane.shape[1])
    ys, xs = rows[:, None] + _DOWN, columns[:, None] + _ACROSS
    around = plane.take(ys * plane.shape[1] + xs, mode="clip")
    around[(ys < 0) | (ys >= len(plane)) | (xs < 0) | (xs >= plane.shape[1])] = np.nan
    own, known = plane[rows, columns], np.isfinite(around)
    if len(partial := np.flatnonzero(~known.all(axis=1))):
        ordered = np.sort(np.where(known, around, np.inf)[partial])
        middles = ordered[range(len(partial)), known[partial].sum(axis=1) // 2]
        around[partial] = np.where(known[partial], around[partial], middles[:, None])
    near, far = np.sort(around[:, :8]), np.sort(around[:, 8:])
    level = near[:, 2:6].mean(axis=1)
    height = own - level
    # Two or three faults may lie side by side. A thin line goes on at both sides, or further.
    rises = (around - level[:, None]) / height[:, None] > 0.5
    is_line = (rises[:, :8] & rises[:, _BEHIND]).any(axis=1)
    is_line |= (rises[:, :8].sum(axis=1) > 1) & (rises.sum(axis=1) > 2)
    # Opposite pixels cancel a slope, and leave texture.
    pairs = np.sort(around.reshape(-1, 12, 2).mean(axis=2))
    texture = (pairs[:, -3] - pairs[:, 2]) * 0.9
    noise = deviations(level + height / 4)  # few photons have a long tail
    is_hot = (
        (abs(height) > limit * np.maximum(noise, texture))
        & ~is_line
        & ((level - far[:, 6:10].mean(axis=1)) / height < _SHOULDER)
        & np.isfinite(own)
    )
    is_plain = abs(height) > limit * noise + _IN_TEXTURE * (texture - noise)
    return HotPixels(rows[is_hot], columns[is_hot], level[is_hot]), is_plain[is_hot]


def find_hot_pixels(plane: Matrix, deviations: Deviations, limit: float = STANDS_OUT) -> HotPixels:
    """Search a plane, in which missing pixels are not finite."""
    if min(plane.shape) < 3:
        return HotPixels(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        places = _suspects(plane, deviations, limit)
        parts = np.array_split(places, len(places) // _MOST_AT_ONCE + 1)
        found, plain = zip(*(_examined(plane, p, deviations, limit) for p in parts), strict=True)
    is_plain = np.concatenate(plain)
    kept = slice(None) if is_plain.sum() >= _PLAIN_SHARE * len(is_plain) else is_plain
    return HotPixels(*(np.concatenate(each)[kept] for each in zip(*found, strict=True)))


def find_in_mosaic(plane: Matrix, deviations: Deviations, limit: float = STANDS_OUT) -> HotPixels:
    """Search each colour. There a small highlight is one pixel too, but the others also see it."""
    parts = []
    for y, x in product(range(2), repeat=2):
        rows, columns, levels = find_hot_pixels(plane[y::2, x::2].copy(), deviations, limit)
        parts.append((2 * rows + y, 2 * columns + x, levels))
    rows, columns, levels = map(np.concatenate, zip(*parts, strict=True))
    padded = np.pad(plane, 3, "reflect")
    with np.errstate(invalid="ignore", over="ignore"):
        near, far = (
            padded[rows[:, None] + 3 + step * _DOWN[:4], columns[:, None] + 3 + step * _ACROSS[:4]]
            for step in (1, 3)
        )
        heights = plane[rows, columns] - levels
        shoulders = np.sort((near - far) * np.sign(heights)[:, None])[:, 2:].mean(axis=1)
        # Less than in one plane, as the other colours may be far dimmer.
        is_hot = ~(shoulders > _SHOULDER / 3 * abs(heights) + 2.5 * deviations(levels))
    return HotPixels(rows[is_hot], columns[is_hot], levels[is_hot])


def replace_hot_pixels(
    plane: Matrix, deviations: Deviations, limit: float = STANDS_OUT, *, is_mosaic: bool = False
) -> None:
    find = find_in_mosaic if is_mosaic else find_hot_pixels
    rows, columns, replacements = find(plane, deviations, limit)
    plane[rows, columns] = replacements
    if len(rows) > _CROWDED * plane.size:
        rows, columns, replacements = find(plane, deviations, limit)
        plane[rows, columns] = replacements
