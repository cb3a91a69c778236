"""Marks: values in place of a measurement, as in a detector's gaps, seams and dropped rows.

A mark has no noise, so many pixels hold exactly its value, which lies far from their neighbours.
A saturated highlight is no mark, as it ends a slope. Nor are a photon counter's zeros, which mingle
with its counts. Marked pixels count as missing: they stay as they are, and spoil nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Matrix
from .._noise import Law
from .._section import Planes, Section, as_floats
from .stage import RemainingStages

# Find values that stand in place of a measurement: a detector's gaps, seams and dropped rows.
# Such a value has no noise, so many pixels hold exactly it, and it lies far from their neighbours.
# A saturated highlight is the end of a slope, and a photon counter's zeros mingle with its counts.

_PILE = 16  # fewer equal pixels can be chance
# The step from a mark to its neighbour is typically this many times the steps around that. Zeros of
# counts come to 2, and to 9 under the steepest tone curve of `benchmarks/regret.py`. They are
# scattered, so lines and regions need less.
_APART, _APART_IF_SCATTERED = 4.0, 15.0
# The share of a mark's neighbours that it may enclose: sparse photons nearly all lie alone. With
# as many beside single pixels, it is scattered.
_LONE = 0.05
_BRIGHTEST = 0.01  # the neighbours of a highlight are among this share of the pixels
_MOST_MARKS, _LOOKED_AT = 3, 2048  # of a channel; neighbours of each
_CROSS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])


class Marks(NamedTuple):
    values: tuple[float, ...] = ()
    #: Whether some are single pixels, as hot ones that saturate are.
    are_single: bool = False


def _neighbours(flags: Flags) -> Matrix:
    """Count the flags above, below and beside each pixel of (piece, y, x)."""
    padded = np.pad(flags, [(0, 0), (1, 1), (1, 1)]).view(np.uint8)
    down, across = padded[:, :-2] + padded[:, 2:], padded[..., :-2] + padded[..., 2:]
    return np.asarray(down[..., 1:-1] + across[:, 1:-1])


def _steps(pieces: Matrix, places: Any, value: float, lag: int) -> Matrix:
    """Return [side, place]: the steps to the measurements `lag` pixels away, or NaN."""
    piece, y, x = places
    down, across = y + lag * _CROSS[:, :1], x + lag * _CROSS[:, 1:]
    is_inside = (down >= 0) & (down < pieces.shape[1]) & (across >= 0) & (across < pieces.shape[2])
    others = pieces[piece, down * is_inside, across * is_inside]
    return np.where(is_inside & (others != value), abs(others - pieces[places]), np.nan)


def _is_mark(pieces: Matrix, flags: Flags, value: float) -> bool:
    measured, counts = ~(flags | np.isnan(pieces)), _neighbours(flags)
    border = np.flatnonzero(measured & (counts > 0))
    is_scattered = 4 * np.count_nonzero(flags & (counts == 0)) > _LONE * len(border)
    border = border[:: len(border) // _LOOKED_AT | 1]
    if not len(border) or np.mean(counts.flat[border] == 4) > _LONE:
        return False
    places = np.unravel_index(border, pieces.shape)
    jumps, ratios = abs(pieces[places] - value), [0.0]
    for lag in (1, 2):  # in a mosaic, the next pixel but one has the same colour
        steps = _steps(pieces, places, value, lag)
        if (steps > 0).any():  # a drawing has none, and most counts can be equal
            usual = np.nansum(steps, axis=0) / np.isfinite(steps).sum(axis=0)
            least = np.quantile(steps[steps > 0], 0.25)
            ratios.append(np.nanmedian(jumps / np.maximum(usual, least)))
    if max(ratios) <= (_APART_IF_SCATTERED if is_scattered else _APART):
        return False
    return bool(np.mean(abs(pieces[measured] - value) <= np.median(jumps)) > _BRIGHTEST)


def find_marks(pieces: Matrix, dtype: np.dtype[Any]) -> Marks:
    """Try the lowest value, the highest and zero, in pieces (piece, y, x) of this dtype."""
    limit = float(np.iinfo(dtype).max) if dtype.kind in "ui" else None  # which needs no pile
    found, tried, are_single = list[float](), set[float](), False
    while len(found) < _MOST_MARKS:
        ends = (float(pick.reduce(pieces, axis=None)) for pick in (np.fmin, np.fmax))
        value = next(
            (each for each in (*ends, 0.0) if each not in tried and not np.isnan(each)), None
        )
        if value is None:
            break
        tried.add(value)
        count = np.count_nonzero(flags := pieces == value)
        with np.errstate(over="ignore", invalid="ignore"):
            if count >= (1 if value == limit else _PILE) and _is_mark(pieces, flags, value):
                found.append(value + 0.0)
                are_single |= bool((flags & (_neighbours(flags) == 0)).any())
                pieces = np.where(flags, np.nan, pieces)
    return Marks(tuple(sorted(found)), are_single)


# Within so many sigmas of its neighbours, the value of a mark may be a measurement: a model that
# knows zeros from a seam can meet a dim image. Counts are then under 9, where zeros are common.
_PLAUSIBLE = 3.0
#: Index each pixel, and its neighbour on one side.
_PAIRS = [
    (np.s_[:-1, :], np.s_[1:, :]),
    (np.s_[1:, :], np.s_[:-1, :]),
    (np.s_[:, :-1], np.s_[:, 1:]),
    (np.s_[:, 1:], np.s_[:, :-1]),
]


def _marked(values: Matrix, law: Law, *, spares_single: bool) -> Flags:
    """Mark each connected region of such values, unless most of its neighbours are near them."""
    from scipy.ndimage import label  # slow to import

    flags = np.isin(values, law.marks)
    if not flags.any():
        return flags
    regions, count = label(flags)
    measured, votes = np.isfinite(values) & ~flags, np.zeros(count + 1)
    for own, beside in _PAIRS:
        touch = flags[own] & measured[beside]
        marks, others = values[own][touch], values[beside][touch]
        with np.errstate(over="ignore", invalid="ignore"):
            is_near = abs(others - marks) < _PLAUSIBLE * np.sqrt(law.variances(others))
        votes += np.bincount(regions[own][touch], np.where(is_near, -1, 1), count + 1)
    is_mark = votes >= 0
    if spares_single:
        is_mark &= np.bincount(regions[flags], minlength=count + 1) > 1
    return np.asarray(flags & is_mark[regions])


@dataclass(frozen=True)
class WithoutMarks:
    #: Of each channel.
    laws: Sequence[Law]
    #: Whether single ones are left to be replaced as hot pixels.
    spares_single: bool

    def __call__(self, section: Section, rest: RemainingStages[Section]) -> Planes:
        return rest(section.with_planes(rest.map(self.masked, section.planes)))

    def masked(self, plane: NDArray[Any]) -> NDArray[Any]:
        pairs = zip(as_floats(plane), self.laws, strict=True)
        flags = np.array([_marked(*each, spares_single=self.spares_single) for each in pairs])
        if not flags.any():
            return plane
        return np.ma.masked_array(np.ma.getdata(plane), flags | np.ma.getmask(plane))
