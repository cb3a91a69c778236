"""Keep frames that are unlike their neighbours apart, so that neither gets a ghost of the other.

A closed shutter, a flash or another field of view cuts a movie into runs. Runs that are alike are
denoised together, and a frame that is like no other is denoised alone.

A frame may differ less, as if it is out of focus. That shows afterwards, as structure in what was
removed from it. It is then denoised alone too, and keeps its neighbours' help only where they fit.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._section import Planes, Section, as_floats
from .._simd import binned, gaussian_smoothed
from .._stages import ChannelGroup, RemainingStages, is_blank
from .._threads import ThreadPool

_BIN = 4  # frames are compared in bins of this many pixels a side
_NEARBY = 4  # the usual distance between frames is the median over this many on either side
# Two frames are unlike if their mean squared difference exceeds the usual one by this share of it,
# and by this share of the variance of the plainer frame's sample.
_OVER_USUAL, _OF_CONTRAST = 0.5, 0.5
_SIGNIFICANT = 5.0  # standard errors
_ABSURD = 1e6  # sigmas; a larger difference comes from a mark, and is no measurement
# Where the recording lies halfway between two results, they are about as good. Between these two
# shares of the way, one gives way to the other.
_NEARER = 0.25, 0.65
_WINDOW = 10.0  # pixels; the sigma of the Gaussian within which two results are compared


def _distance(first: Matrix, second: Matrix) -> float:
    return float(np.mean(np.square(first - second)))


def _distance_once_moved(first: Matrix, second: Matrix) -> float:
    """Return the distance of the parts that overlap at the best shift, as after a stage's jump."""
    from scipy import fft  # slow to import

    one, other = (fft.rfft2(frame - frame.mean()) for frame in (first, second))
    peak = np.unravel_index(fft.irfft2(one * other.conj(), first.shape).argmax(), first.shape)
    shifts = [(at + n // 2) % n - n // 2 for at, n in zip(peak, first.shape, strict=True)]
    overlap = tuple(slice(shift, None) if shift >= 0 else slice(shift) for shift in shifts)
    moved = _distance(first[overlap], np.roll(second, shifts, (0, 1))[overlap])
    return min(_distance(first, second), moved if 2 * first[overlap].size > first.size else np.inf)


def _usual(values: Matrix) -> Matrix:
    nearby = sliding_window_view(np.pad(values, _NEARBY, "reflect"), 2 * _NEARBY + 1)
    return np.asarray(np.median(nearby, axis=1))


def _are_unlike(first: Matrix, second: Matrix, usual: float) -> bool:
    chance = _SIGNIFICANT * (2 / first.size) ** 0.5
    contrast = min(first.var(), second.var()) - usual / 2
    limit = usual + max(max(_OVER_USUAL, chance) * usual, _OF_CONTRAST * contrast)
    return _distance(first, second) > limit and _distance_once_moved(first, second) > limit


def _measured(plane: NDArray[Any], group: ChannelGroup) -> Matrix:
    return as_floats(plane if group.without_marks is None else group.without_marks.masked(plane))


def _binned_frames(planes: Planes, group: ChannelGroup, pool: ThreadPool) -> Matrix:
    """Return (z, y, x), with noise of about one level. A missing bin takes the frames' mean."""

    def bins(plane: NDArray[Any]) -> Any:
        with np.errstate(invalid="ignore", over="ignore"):
            means = binned(_measured(plane, group), (_BIN, _BIN))
            pairs = zip(group.stabilisation.stabilisers, means, strict=True)
            return sum(stabiliser.forward(channel) for stabiliser, channel in pairs)

    stack = np.array(list(pool.map(bins, planes)), float)
    is_finite = np.isfinite(stack)
    means = stack.sum(axis=0, where=is_finite) / is_finite.sum(axis=0).clip(1)
    return np.where(is_finite, stack, means)


def alike_frames(planes: Planes, group: ChannelGroup, pool: ThreadPool) -> list[list[int]]:
    """Sort the planes' indices into sets of alike ones. Blank planes are in none."""
    indices = [z for z, plane in enumerate(planes) if not is_blank(plane)]
    if len(indices) <= _NEARBY:
        return [indices] if indices else []
    frames = dict(
        zip(indices, _binned_frames([planes[z] for z in indices], group, pool), strict=True)
    )
    distances = np.array([_distance_once_moved(frames[a], frames[b]) for a, b in pairwise(indices)])
    sets = [indices[:1]]  # the latest one is last
    for z, usual in zip(indices[1:], _usual(distances), strict=True):
        alike = (s for s in reversed(sets) if not _are_unlike(frames[s[-1]], frames[z], usual))
        if members := next(alike, []):
            sets.remove(members)
        sets.append([*members, z])
    return sets


@dataclass(frozen=True)
class ByAlikeFrames:
    """The stage that denoises each set of alike frames on its own. Blank ones stay as they are."""

    group: ChannelGroup

    def __call__(self, section: Section, remaining: RemainingStages[Section]) -> Planes:
        sets = alike_frames(section.planes, self.group, remaining.pool)
        results, count = list(map(np.ma.getdata, section.planes)), sum(map(len, sets))
        for members in sets:
            part = section.with_planes([section.planes[z] for z in members], len(members) / count)
            for z, result in zip(members, self._without_ghosts(part, remaining), strict=True):
                results[z] = result
        return results

    def _sigmas(self, result: NDArray[Any]) -> Floats:
        pairs = zip(self.group.stabilisation.stabilisers, result, strict=True)
        return np.array([stabiliser.deviations(channel) for stabiliser, channel in pairs])

    def _in_sigmas(
        self, values: NDArray[Any], result: NDArray[Any], limit: float = _SIGNIFICANT
    ) -> Floats:
        """Return the difference, which is zero for missing pixels, and clipped for hot ones."""
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            scores = (np.ma.getdata(values) - result) / self._sigmas(result)
        return np.asarray(
            np.where(abs(scores) < _ABSURD, scores, 0).clip(-limit, limit), np.float32
        )

    def _misfits(self, plane: NDArray[Any], result: NDArray[Any]) -> list[float]:
        """Return in standard errors how much structure was removed from a frame.

        The first figure is for any coarse structure. The second is for the result's own detail, as
        when a blurred frame has been made like the others.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            plane, result = (binned(a, (2, 2)) for a in (_measured(plane, self.group), result))
            result += 0 * plane  # missing in both
        residual = 2 * self._in_sigmas(plane, result)
        coarse = 2 * binned(residual, (2, 2))
        detail = self._in_sigmas(gaussian_smoothed(result, 1.5), result, np.inf)
        along_detail = np.sum(residual * detail) / (np.sum(detail**2) + 1) ** 0.5
        return [float(np.sum(coarse**2)) / (2 * coarse.size) ** 0.5, float(along_detail)]

    def _without_ghosts(self, section: Section, remaining: RemainingStages[Section]) -> Planes:
        results = remaining(section)
        if len(results) <= _NEARBY:
            return results

        misfits = np.array(remaining.map(self._misfits, section.planes, results))
        excess = abs(misfits - np.transpose(list(map(_usual, misfits.T))))
        # Correlated noise, and a sample that changes, both widen what chance gives.
        scatter = np.maximum(np.median(excess, axis=0) / 0.6745, 1)
        has_event, is_blurred = (excess > _SIGNIFICANT * scatter).T
        for z in np.flatnonzero(has_event | is_blurred).tolist():
            plane, result = section.planes[z], results[z]
            (alone,) = remaining(section.with_planes([plane], 0))
            change, residual = (self._in_sigmas(each, result) for each in (alone, plane))
            gain, size = (gaussian_smoothed(change * each, _WINDOW) for each in (residual, change))
            shares = np.interp(gain / (size + 1e-6), _NEARER, (float(is_blurred[z]), 1))
            np.copyto(result, result + shares * (alone - result), where=change != 0)
        return results
