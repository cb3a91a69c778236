"""Find and mask marks: sentinel values in a detector's gaps, seams and dropped rows.

A mark has no noise, so many pixels hold exactly its value, which lies far from their neighbours.
A saturated highlight is no mark, as the pixels around it rise towards its value. Nor are a photon
counter's zeros, which mingle with its counts. A counter's negative flags are marks however near
they lie, and so is a plateau: a mark from which a dark frame was subtracted. Marked pixels count as
missing: they keep their value, and do not affect the pixels around them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Marks, Matrix, is_marked
from .._noise import Law
from .._section import Planes, Section, as_floats
from .stage import RemainingStages

_LEAST_PIXELS = 16  # fewer equal pixels can be chance
# The jump from a mark to its neighbours must be this many times the differences between those
# neighbours and the pixels beyond (the median ratio). This limit is for lines and regions.
_LEAST_JUMP = 4.0
# Scattered pixels need a higher limit, as the zeros of photon counts are scattered too. Those zeros
# reach a ratio of 2, or 9 under the steepest tone curve of `benchmarks/regret.py`.
_LEAST_JUMP_IF_SCATTERED = 15.0
# A share of the pixels that border on a value. If more than this share are enclosed by the value,
# as sparse photons are by zeros, it is no mark. If more than this share border on isolated pixels
# of the value, it counts as scattered.
_ISOLATED = 0.05
_BRIGHTEST = 0.01  # a saturated highlight's neighbours are among this brightest share of the pixels
_MOST_MARKS = 3  # different values in one channel
_SAMPLED_NEIGHBOURS = 2048  # about this many bordering pixels are examined for each value
_SAMPLED_VALUES = 16384
# A tail of measured values holds between these multiples of what the next values predict.
_LEAST_TAIL, _MOST_TAIL = 0.04, 4
# Of the range of all values, a plateau takes up at most the first share, and the data the second.
_PLATEAU_WIDTH, _DATA_WIDTH = 0.05, 0.25
_QUIETER = 0.85  # a plateau's noise is under this share of the data's
_CROSS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
#: Index each pixel, and its neighbour on one side.
_PAIRS = [
    (np.s_[:-1, :], np.s_[1:, :]),
    (np.s_[1:, :], np.s_[:-1, :]),
    (np.s_[:, :-1], np.s_[:, 1:]),
    (np.s_[:, 1:], np.s_[:, :-1]),
]


class FoundMarks(NamedTuple):
    marks: Marks = ()
    #: Whether some marked pixels have no marked neighbour, as with saturated hot pixels.
    are_single: bool = False


def _neighbour_counts(flags: Flags) -> Matrix:
    """Count the flags above, below and beside each pixel of (piece, y, x)."""
    ones, counts = flags.view(np.uint8), np.zeros(flags.shape, np.uint8)
    for here, beside in _PAIRS:
        counts[:, *here] += ones[:, *beside]
    return np.asarray(counts)


def _steps(pieces: Matrix, places: Any, value: float, lag: int) -> Matrix:
    """Return [side, place]: the absolute differences to the four pixels `lag` away.

    A difference is NaN if that pixel is outside the piece, or holds the suspected mark `value`.
    """
    piece, y, x = places
    down, across = y + lag * _CROSS[:, :1], x + lag * _CROSS[:, 1:]
    is_inside = (down >= 0) & (down < pieces.shape[1]) & (across >= 0) & (across < pieces.shape[2])
    others = pieces[piece, down * is_inside, across * is_inside]
    return np.where(is_inside & (others != value), abs(others - pieces[places]), np.nan)


def _is_mark(pieces: Matrix, flags: Flags, counts: Matrix, value: float) -> bool:
    """Tell whether `value` is a mark. `flags` hold it, and `counts` are `_neighbour_counts`."""
    measured = ~(flags | np.isnan(pieces))
    border = np.flatnonzero(measured & (counts > 0))
    is_scattered = 4 * np.count_nonzero(flags & (counts == 0)) > _ISOLATED * len(border)
    border = border[:: len(border) // _SAMPLED_NEIGHBOURS | 1]
    if not len(border) or np.mean(counts.flat[border] == 4) > _ISOLATED:
        return False
    places = np.unravel_index(border, pieces.shape)
    jumps, ratios = abs(pieces[places] - value), [0.0]
    for lag in (1, 2):  # in a mosaic, the next pixel but one has the same colour
        steps = _steps(pieces, places, value, lag)
        if (steps > 0).any():  # zero steps are left out: drawings and dim counts are full of them
            local_steps = np.nansum(steps, axis=0) / np.isfinite(steps).sum(axis=0)
            least_step = np.quantile(steps[steps > 0], 0.25)
            ratios.append(np.nanmedian(jumps / np.maximum(local_steps, least_step)))
    if max(ratios) <= (_LEAST_JUMP_IF_SCATTERED if is_scattered else _LEAST_JUMP):
        return False
    # Rule out a saturated highlight: hardly any pixels come as near its value as its neighbours do.
    return bool(np.mean(abs(pieces[measured] - value) <= np.median(jumps)) > _BRIGHTEST)


def _is_faded_into(pieces: Matrix, flags: Flags, counts: Matrix, value: float) -> bool:
    """Tell whether `value` is padding that interpolation has mixed with the pixels beside it."""
    # Photons lie among zeros, and zeros among photons. Padding has a clean border.
    mingled = np.count_nonzero(flags & (counts < 2) | ~flags & (counts > 2))
    if mingled >= _ISOLATED * np.count_nonzero(~flags & (counts > 0)):
        return False
    flags = flags | (counts > 0)
    return _is_mark(np.where(flags, value, pieces), flags, _neighbour_counts(flags), value)


def _extremes_and_zero(pieces: Matrix) -> list[float]:
    extremes = (float(pick.reduce(pieces, axis=None)) for pick in (np.fmin, np.fmax))
    return [value for value in (*extremes, 0.0) if not np.isnan(value)]


def _sentinels(pieces: Matrix, dtype: np.dtype[Any]) -> Marks:
    """Try the lowest value, the highest and zero. Beside a mark, the next value is tried too."""
    # An integer type's maximum can be a mark even if only one pixel holds it.
    limit = float(np.iinfo(dtype).max) if dtype.kind in "ui" else None
    marks, tried = list[float](), set[float]()
    candidates = _extremes_and_zero(pieces)
    while len(marks) < _MOST_MARKS:
        if (value := next((each for each in candidates if each not in tried), None)) is None:
            break
        tried.add(value)
        count = np.count_nonzero(flags := pieces == value)
        if count < (1 if value == limit else _LEAST_PIXELS):
            continue
        counts = _neighbour_counts(flags)
        if any(test(pieces, flags, counts, value) for test in (_is_mark, _is_faded_into)):
            marks.append(value + 0.0)  # turns -0.0 into 0.0
            pieces = np.where(flags, np.nan, pieces)
            candidates = _extremes_and_zero(pieces)
    return tuple(marks)


def _negative_flags(pieces: Matrix, sampled: Matrix) -> Marks:
    """Return the negative values among counts, unless they are the counts' own lower tail.

    They are that if an offset was subtracted. Then, in pixels whose neighbours are not negative,
    they continue the histogram from 1 over 0, and lie in places that are no brighter than 0 does.
    """
    counts = np.unique(sampled[sampled >= 0])
    are_counts = len(counts) > 1 and np.diff(counts).min() == 1 and not (counts % 1).any()
    if not are_counts or not 0 < np.mean(is_negative := pieces < 0) < 0.5:
        return ()
    if len(values := np.unique(pieces[is_negative])) > _MOST_MARKS:
        return ()
    is_clear = _neighbour_counts(pieces >= 0) == 4
    tests = is_negative, pieces == 0, pieces == 1
    flagged, zeros, ones = (np.flatnonzero(flags & is_clear) for flags in tests)
    expected = len(zeros) * min(len(zeros) / max(len(ones), 1), 1)
    if not _LEAST_TAIL * expected < len(flagged) <= _MOST_TAIL * (len(zeros) + 1):
        return tuple(values.tolist())
    if len(zeros) < 2:
        return ()
    around_flags, around_zeros = (
        pieces.flat[places[:, None] + _CROSS @ (pieces.shape[2], 1)].mean(axis=1)
        for places in (flagged, zeros)
    )
    error = around_zeros.std() * (1 / len(flagged) + 1 / len(zeros)) ** 0.5
    return tuple(values.tolist()) if around_flags.mean() > around_zeros.mean() + 4 * error else ()


def _plateaus(pieces: Matrix, sampled: Matrix) -> Marks:
    """Return the range of values that lie far from all others, and are quieter than light can be.

    Light is noisier where it is brighter, and is not negative. So such values are no light if they
    lie above the others, or far under zero.
    """
    low, high = sampled.min(), sampled.max()
    far = high if np.median(sampled) < (low + high) / 2 else low
    distances = abs(sampled - far) / (high - low)
    is_between = (distances > _PLATEAU_WIDTH) & (distances < 1 - _DATA_WIDTH)
    if not is_between.mean() < 0.01 or (far == low and -far < abs(high)):
        return ()
    plateau = pieces[abs(pieces - far) <= _PLATEAU_WIDTH * (high - low)]
    others = pieces[abs(pieces - far) >= (1 - _DATA_WIDTH) * (high - low)]
    if len(plateau) < _LEAST_PIXELS or np.mean(plateau == far) > 0.4:  # that is saturation
        return ()
    if np.mean(abs(np.diff(plateau))) >= _QUIETER * np.mean(abs(np.diff(others))):
        return ()
    # Pixels outside the sample may lie a little further out.
    return ((float(plateau.min() - np.ptp(plateau)), float(plateau.max() + np.ptp(plateau))),)


def find_marks(pieces: Matrix, dtype: np.dtype[Any]) -> FoundMarks:
    """Find the marks in crops (piece, y, x) of an image whose original type is `dtype`."""
    with np.errstate(over="ignore", invalid="ignore"):
        marks = _sentinels(pieces, dtype)
        others = np.where(is_marked(pieces, marks), np.nan, pieces) if marks else pieces
        sampled = others.reshape(-1)[:: others.size // _SAMPLED_VALUES | 1]
        if len(sampled := sampled[np.isfinite(sampled)]):
            marks += _negative_flags(others, sampled) or _plateaus(others, sampled)
    if not marks:
        return FoundMarks()
    flags = is_marked(pieces, marks)
    are_single = bool((flags & (_neighbour_counts(flags) == 0)).any())
    return FoundMarks(tuple(sorted(marks, key=np.min)), are_single)


# Within this many sigmas of its neighbours, a mark's value may be a real measurement: a model that
# has zero as a mark may be used on a dim image. Zero is that near to counts of under 9 photons,
# among which zeros are common.
_PLAUSIBLE_SIGMAS = 3.0


def _marked(values: Matrix, law: Law) -> Flags:
    """Flag the connected regions of `law.marks`, except those near most neighbours in value."""
    from scipy.ndimage import label  # slow to import

    flags = is_marked(values, law.marks)
    if not flags.any():
        return flags
    regions, count = label(flags)
    measured, votes = np.isfinite(values) & ~flags, np.zeros(count + 1)
    for here, beside in _PAIRS:
        touch = flags[here] & measured[beside]
        marks, others = values[here][touch], values[beside][touch]
        with np.errstate(over="ignore", invalid="ignore"):
            is_near = abs(others - marks) < _PLAUSIBLE_SIGMAS * np.sqrt(law.variances(others))
        is_near &= marks >= 0  # no light is negative
        votes += np.bincount(regions[here][touch], np.where(is_near, -1, 1), count + 1)
    return np.asarray(flags & (votes >= 0)[regions])


def _replace_single(values: Matrix, flags: Flags) -> None:
    """Give flagged pixels (channel, y, x) with no flagged neighbour the mean of their neighbours.

    Both arrays are changed, and such a pixel is no longer flagged.
    """
    is_measured = np.isfinite(values) & ~flags
    counts, sums = _neighbour_counts(is_measured), np.zeros(values.shape)
    for here, beside in _PAIRS:
        sums[:, *here] += np.where(is_measured[:, *beside], values[:, *beside], 0)
    is_single = flags & (_neighbour_counts(flags) == 0) & (counts > 0)
    values[is_single], flags[is_single] = sums[is_single] / counts[is_single], False


@dataclass(frozen=True)
class WithoutMarks:
    """The stage that masks marked pixels, so that the later stages treat them as missing."""

    #: Each channel's noise law, which lists its marks.
    laws: Sequence[Law]
    #: Whether isolated marks are replaced, as hot pixels are.
    replaces_single: bool

    def __call__(self, section: Section, remaining: RemainingStages[Section]) -> Planes:
        return remaining(section.with_planes(remaining.map(self.masked, section.planes)))

    def masked(self, plane: NDArray[Any]) -> NDArray[Any]:
        values = as_floats(plane)
        flags = np.array([_marked(*pair) for pair in zip(values, self.laws, strict=True)])
        if not flags.any():
            return plane
        data, mask = np.ma.getdata(plane), np.ma.getmask(plane)
        if self.replaces_single:
            _replace_single(values, flags)
            data = np.where(mask, data, values)
        return np.ma.masked_array(data, flags | mask)
