"""Find values that stand in place of a measurement: a detector's gaps, seams and dropped rows.

Such a value has no noise, so many pixels hold exactly it, and it lies apart from all others. A
saturated highlight is the end of a slope, and a photon counter's zeros mingle with its counts.
"""

from itertools import product
from typing import Any

import numpy as np

from .._simd import Flags, Matrix

# By chance, so many pixels are equal only where other values lie close beside theirs.
_PILE = 16
# A mark is this many times as far from its neighbours as they are from each other. Counts of zero
# come to under 4, where there are enough of them for a pile.
_APART = 5.0
# The share of measurements that may lie alone between marks. Among zeros, far more photons do.
_LONE = 0.01
# The neighbours of a highlight are among this share of the brightest pixels.
_BRIGHTEST = 0.01
_GLANCE = 4096  # values, which rule out nearly every image


def _lies_apart(values: Matrix, edge: float, count: int) -> bool:
    """Tell whether the gap above `edge` is wider than the room that the next values take."""
    others = values[values > edge]
    if len(others) <= count:
        return False
    nearest = np.partition(others, count)[: count + 1]
    step = others[others > nearest.min()].min(initial=np.inf) - nearest.min()
    return bool(nearest.min() - edge > 2 * max(np.ptp(nearest), step))


def _stands_in(pieces: Matrix, is_mark: Flags, edge: float, values: Matrix) -> bool:
    """Look at the pixels beside the lowest values, along rows and columns."""
    besides, changes, lone = [], [], 0
    measured = np.isfinite(pieces) & ~is_mark
    for axis, step in product((1, 2), (1, -1)):
        lines = pieces.swapaxes(axis, 2)[..., ::step]
        marks, known = (flags.swapaxes(axis, 2)[..., ::step] for flags in (is_mark, measured))
        borders = marks[..., :-2] & known[..., 1:-1]
        lone += int(np.count_nonzero(borders & marks[..., 2:]))
        borders &= known[..., 2:]
        besides.append(lines[..., 1:-1][borders])
        changes.append(lines[..., 2:][borders] - besides[-1])
    beside, change = np.concatenate(besides), np.concatenate(changes)
    if not len(beside) or lone / 4 > _LONE * np.count_nonzero(measured):
        return False
    usual = float(np.median(beside))
    is_slope = np.mean(values[values > edge] <= usual) < _BRIGHTEST
    return bool(usual - edge > _APART * abs(change).mean() > 0 and not is_slope)


def _lowest_marks(pieces: Matrix, limit: float) -> list[float]:
    """Return the lowest value, or the lowest two, if they are marks. `limit` needs no pile."""
    values, found = pieces[np.isfinite(pieces)], list[float]()
    glance = values[:: len(values) // _GLANCE | 1]
    for _ in range(2):  # some detectors have one for gaps and one for bad pixels
        edge = float(values.min(initial=np.inf, where=values > max(found, default=-np.inf)))
        if edge != limit and np.count_nonzero(values == edge) < _PILE:
            return []
        found.append(edge)
        if _lies_apart(glance, edge, 1) and _lies_apart(values, edge, _PILE):
            return found if _stands_in(pieces, pieces <= edge, edge, values) else []
    return []


def find_marks(pieces: Matrix, dtype: np.dtype[Any]) -> tuple[float, ...]:
    """Search pieces (piece, y, x) of an image of this dtype, at both ends of their values."""
    limits = (
        np.finfo(dtype) if dtype.kind == "f" else np.iinfo("u1" if dtype.kind == "b" else dtype)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        low = _lowest_marks(pieces, float(limits.min) or np.nan)
        high = [-each for each in _lowest_marks(-pieces, -float(limits.max))]
    return tuple(sorted(each + 0.0 for each in (*low, *high)))
