"""Find and replace single pixels that stand out from the noise more sharply than optics allow."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Matrix

#: Gives the noise's standard deviation at each signal.
Deviations = Callable[[Matrix], NDArray[Any]]

#: The least height of a hot pixel, in sigmas. Noise alone exceeds it in one pixel of a million.
THRESHOLD = 5.0
# A hot pixel's neighbours rise above the next ring of pixels by at most this share of its height.
# A Gaussian spot exceeds that share if its standard deviation is 0.65 pixels or more.
_SHOULDER = 0.25
# The texture of a sharp photograph has single pixels that stand out too. A detection is certain if
# it clears the threshold by this many times the amount by which the local texture exceeds the
# noise. This and `_CERTAIN_SHARE` are tuned on the benchmark's photographs.
_OVER_TEXTURE = 40
# Real faults lie in flat regions too, so at least this share of their detections are certain. If
# the share is lower, the uncertain detections are dropped.
_CERTAIN_SHARE = 0.45
# If more than this share of the pixels are hot, some lie close enough together to pass for a line,
# so the plane is searched a second time.
_CROWDED = 0.002
_MOST_AT_ONCE = 1 << 15  # candidates that are examined together; this bounds the memory
# `_DOWN` and `_ACROSS` are the offsets of the 24 other pixels in a 5 x 5 square. The nearest eight
# come first, and each offset is followed by its opposite.
_HALF_OFFSETS = [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (1, 2), (2, 1), (1, -2), (2, -1)]
_DOWN, _ACROSS = np.array(
    [(s * y, s * x) for y, x in [*_HALF_OFFSETS, (2, 2), (2, -2)] for s in (1, -1)]
).T
# For each of the nearest eight offsets, the index of the next offset in the same direction.
_NEXT_OUT = [8, 9, 10, 11, 20, 21, 22, 23]


class HotPixels(NamedTuple):
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    replacements: Matrix


def _candidates(plane: Matrix, deviations: Deviations, limit: float) -> NDArray[np.intp]:
    """Return flat indices of pixels that are far from the mean of their left and right neighbours.

    This is a quick first test, so it uses less than the full `limit`. Pixels beside a missing one
    cannot be tested, and are all included.
    """
    excess = np.empty(plane.shape)
    np.add(plane[:, 2:], plane[:, :-2], out=excess[:, 1:-1])
    excess[:, [0, -1]] = 2 * plane[:, [1, -2]]
    excess *= -0.5
    excess += plane
    np.abs(excess, out=excess)
    gaps = np.isnan(excess) & np.isfinite(plane)
    sparse = plane[:: len(plane) // 16 + 1, :: plane.shape[1] // 16 + 1]
    least = np.min(deviations(sparse[np.isfinite(sparse)]), initial=np.inf)
    # The lowest sigma in the plane rules most pixels out, without working out a sigma for each.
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
    # Missing neighbours take the median of the other neighbours.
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
    texture = (pairs[:, -3] - pairs[:, 2]) * 0.9  # scaled so that pure noise gives about its sigma
    # The noise is taken at a raised level, as low counts have a long upper tail.
    noise = deviations(level + height / 4)
    is_hot = (
        (abs(height) > limit * np.maximum(noise, texture))
        & ~is_line
        & ((level - far[:, 6:10].mean(axis=1)) / height < _SHOULDER)
        & np.isfinite(values)
    )
    is_certain = abs(height) > limit * noise + _OVER_TEXTURE * (texture - noise)
    return HotPixels(rows[is_hot], columns[is_hot], level[is_hot]), is_certain[is_hot]


def find_hot_pixels(plane: Matrix, deviations: Deviations, limit: float = THRESHOLD) -> HotPixels:
    """Find the pixels that stand out by `limit` sigmas. Missing pixels must be NaN or infinite."""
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
    """Search each Bayer sub-plane, but spare small highlights, which the other colours see too."""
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
        # The limit on the neighbours' rise is below `_SHOULDER`: other colours may be far dimmer.
        is_hot = ~(shoulders > _SHOULDER / 3 * abs(heights) + 2.5 * deviations(levels))
    return HotPixels(rows[is_hot], columns[is_hot], levels[is_hot])


def replace_hot_pixels(
    plane: Matrix, deviations: Deviations, limit: float = THRESHOLD, *, is_mosaic: bool = False
) -> None:
    """Replace each hot pixel, in place, by a trimmed mean of its eight neighbours."""
    find = find_in_mosaic if is_mosaic else find_hot_pixels
    rows, columns, replacements = find(plane, deviations, limit)
    plane[rows, columns] = replacements
    if len(rows) > _CROWDED * plane.size:
        rows, columns, replacements = find(plane, deviations, limit)
        plane[rows, columns] = replacements
