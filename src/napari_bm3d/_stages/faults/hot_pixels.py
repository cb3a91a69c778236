"""Find and replace single pixels that stand out from the noise more sharply than optics allow."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Matrix

#: Gives the noise's standard deviation at each signal.
Deviations = Callable[[Matrix], NDArray[Any]]

#: In sigmas. Noise alone exceeds it in one pixel of a million.
THRESHOLD = 5.0
# A hot pixel's neighbours rise above the next ring by at most this share of its height. A Gaussian
# spot exceeds that from a standard deviation of 0.65 pixels on.
_SHOULDER = 0.25
# The texture of a sharp photograph has single pixels too. A detection is certain if it is this many
# times the texture around it. Faults lie anywhere, so at least this share of them are; if fewer
# are, only those are kept. Tuned on the benchmark's photographs.
_OVER_TEXTURE, _CERTAIN_SHARE = 40, 0.45
_CROWDED = 0.002  # above this share, some are close enough to pass for a line, so search twice
_MOST_AT_ONCE = 1 << 15  # bounds the memory
# The 24 pixels around one, the nearest eight first, each followed by the one opposite.
_HALF_OFFSETS = [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (1, 2), (2, 1), (1, -2), (2, -1)]
_DOWN, _ACROSS = np.array(
    [(s * y, s * x) for y, x in [*_HALF_OFFSETS, (2, 2), (2, -2)] for s in (1, -1)]
).T
_NEXT_OUT = [8, 9, 10, 11, 20, 21, 22, 23]  # for each of the nearest eight, the pixel beyond it


class HotPixels(NamedTuple):
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    replacements: Matrix


def _candidates(plane: Matrix, deviations: Deviations, limit: float) -> NDArray[np.intp]:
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
    # The lowest sigma rules most pixels out, and is quicker than working out each one's.
    places = np.flatnonzero(excess > 0.7 * limit * (least if least < np.inf else 0))
    heights = excess.ravel()[places]
    places = places[heights > 0.6 * limit * deviations(plane.ravel()[places] - 1.5 * heights)]
    # A fault between two others does not stand out from them, so it is a candidate too.
    between = places[:-1][np.diff(places) == 2] + 1
    return np.concatenate([places, between, np.flatnonzero(gaps)])


def _examined(
    plane: Matrix, places: NDArray[np.intp], deviations: Deviations, limit: float
) -> tuple[HotPixels, Flags]:
    """Return the hot pixels among `places`, and whether each is certain despite nearby texture."""
    rows, columns = np.divmod(places, plane.shape[1])
    ys, xs = rows[:, None] + _DOWN, columns[:, None] + _ACROSS
    around = plane.take(ys * plane.shape[1] + xs, mode="clip")
    around[(ys < 0) | (ys >= len(plane)) | (xs < 0) | (xs >= plane.shape[1])] = np.nan
    values, is_finite = plane[rows, columns], np.isfinite(around)
    if len(incomplete := np.flatnonzero(~is_finite.all(axis=1))):
        ordered = np.sort(np.where(is_finite, around, np.inf)[incomplete])
        medians = ordered[range(len(incomplete)), is_finite[incomplete].sum(axis=1) // 2]
        around[incomplete] = np.where(is_finite[incomplete], around[incomplete], medians[:, None])
    near, far = np.sort(around[:, :8]), np.sort(around[:, 8:])
    level = near[:, 2:6].mean(axis=1)
    height = values - level
    # Two or three faults may lie side by side, but a thin line goes on both ways, or further.
    rises = (around - level[:, None]) / height[:, None] > 0.5
    is_line = (rises[:, :8] & rises[:, _NEXT_OUT]).any(axis=1)
    is_line |= (rises[:, :8].sum(axis=1) > 1) & (rises.sum(axis=1) > 2)
    # The mean of opposite pixels cancels a gradient, so that only texture is left.
    pairs = np.sort(around.reshape(-1, 12, 2).mean(axis=2))
    texture = (pairs[:, -3] - pairs[:, 2]) * 0.9
    noise = deviations(level + height / 4)  # raised, as low counts have a long upper tail
    is_hot = (
        (abs(height) > limit * np.maximum(noise, texture))
        & ~is_line
        & ((level - far[:, 6:10].mean(axis=1)) / height < _SHOULDER)
        & np.isfinite(values)
    )
    is_certain = abs(height) > limit * noise + _OVER_TEXTURE * (texture - noise)
    return HotPixels(rows[is_hot], columns[is_hot], level[is_hot]), is_certain[is_hot]


def find_hot_pixels(plane: Matrix, deviations: Deviations, limit: float = THRESHOLD) -> HotPixels:
    """Search a plane, in which missing pixels are not finite."""
    if min(plane.shape) < 3:
        return HotPixels(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        places = _candidates(plane, deviations, limit)
        batches = np.array_split(places, len(places) // _MOST_AT_ONCE + 1)
        detections, certain = zip(
            *(_examined(plane, batch, deviations, limit) for batch in batches), strict=True
        )
    is_certain = np.concatenate(certain)
    kept = slice(None) if is_certain.sum() >= _CERTAIN_SHARE * len(is_certain) else is_certain
    return HotPixels(*(np.concatenate(field)[kept] for field in zip(*detections, strict=True)))


def find_in_mosaic(plane: Matrix, deviations: Deviations, limit: float = THRESHOLD) -> HotPixels:
    """Search each Bayer sub-plane. Keep small highlights, which the other colours see too."""
    by_site = []
    for y, x in product(range(2), repeat=2):
        rows, columns, levels = find_hot_pixels(plane[y::2, x::2].copy(), deviations, limit)
        by_site.append((2 * rows + y, 2 * columns + x, levels))
    rows, columns, levels = map(np.concatenate, zip(*by_site, strict=True))
    padded = np.pad(plane, 3, "reflect")
    with np.errstate(invalid="ignore", over="ignore"):
        near, far = (
            padded[rows[:, None] + 3 + step * _DOWN[:4], columns[:, None] + 3 + step * _ACROSS[:4]]
            for step in (1, 3)
        )
        heights = plane[rows, columns] - levels
        shoulders = np.sort((near - far) * np.sign(heights)[:, None])[:, 2:].mean(axis=1)
        # A lower limit than within one plane, as the other colours may be far dimmer.
        is_hot = ~(shoulders > _SHOULDER / 3 * abs(heights) + 2.5 * deviations(levels))
    return HotPixels(rows[is_hot], columns[is_hot], levels[is_hot])


def replace_hot_pixels(
    plane: Matrix, deviations: Deviations, limit: float = THRESHOLD, *, is_mosaic: bool = False
) -> None:
    find = find_in_mosaic if is_mosaic else find_hot_pixels
    rows, columns, replacements = find(plane, deviations, limit)
    plane[rows, columns] = replacements
    if len(rows) > _CROWDED * plane.size:
        rows, columns, replacements = find(plane, deviations, limit)
        plane[rows, columns] = replacements
