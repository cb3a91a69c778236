"""The mean, variance and skew of each pixel over any number of frames, in bounded memory."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Matrix
from .._pipeline import as_source, chunk_shape, one_channel, read
from .._section import as_floats

_READ, _MOST_READ = 1 << 22, 1 << 26  # values at a time; the most, to follow a store's chunks
_LEAST_SIDE = 8
_HIT = 12  # sigmas over all its other frames, from which a pixel was hit by a cosmic ray


class Moments(NamedTuple):
    frames: int
    mean: Matrix
    variance: Matrix
    #: The third cumulant.
    third: Matrix
    #: By how much the brightest frame lies over the dimmest.
    drift: float
    #: Marks the pixels that reached the highest value of all.
    is_top: Matrix
    is_rounded: bool


def _not_frames(name: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"{name} have shape {shape}. Give two or more frames of one size, as (frame, y, x), at "
        f"least {_LEAST_SIDE} pixels wide."
    )


def _each_frame(frames: Any, name: str) -> Iterator[Any]:
    frames = one_channel(frames, f"The array of {name.lower()}", "TZ")
    if isinstance(frames, str | bytes) or not (np.iterable(frames) or hasattr(frames, "shape")):
        raise TypeError(f"{name} are a {type(frames).__name__}. Give an array (frame, y, x).")
    if not hasattr(frames, "shape"):
        yield from frames
        return
    source = as_source(frames)
    if len(source.shape) != 3 or 0 in source.shape:
        raise _not_frames(name, tuple(source.shape))
    area = source.shape[1] * source.shape[2]
    step = max(1, _READ // area, min(chunk_shape(source)[0], _MOST_READ // area))
    for start in range(0, source.shape[0], step):
        yield from read(source, (slice(start, start + step), slice(None), slice(None)))


def _level(values: Matrix) -> float:
    """Return a mean that no wild pixel moves."""
    some = values.ravel()[:: values.size >> 14 | 1]
    some = np.sort(some[np.isfinite(some)])
    return float(some[len(some) // 20 : len(some) - len(some) // 20].mean()) if len(some) else 0.0


def _cumulants(sums: Matrix, count: int) -> Matrix:
    mean, second, third = sums / count
    variance = np.maximum(second - mean**2, 0) * (count / (count - 1))
    third = (third - 3 * mean * second + 2 * mean**3) * count**2 / (count - 1) / max(count - 2, 1)
    return np.array([mean, variance, third])


def _without_hits(sums: Matrix, peaks: Matrix, count: int) -> Matrix:
    """Leave out a pixel's highest value, if it is far from all others."""
    every = _cumulants(sums, count)
    if count < 3 or not np.isfinite(every[1]).any():
        return every
    others = _cumulants(sums - [peaks, peaks**2, peaks**3], count - 1)
    sigmas = np.sqrt(np.maximum(others[1], np.nanmedian(every[1])))
    return np.where(peaks - others[0] > _HIT * sigmas, others, every)


def moments_of(frames: Iterable[Any], name: str, dark: Matrix | None = None) -> Moments:
    """What changes in a whole frame is no pixel's noise: its level or, over a `dark`, its light."""
    count, levels = 0, list[float]()
    for frame in _each_frame(frames, name):
        values = as_floats(np.asanyarray(frame))
        if not count:
            if values.ndim != 2 or min(values.shape) < _LEAST_SIDE:
                raise _not_frames(name, values.shape)
            if dark is not None and values.shape != dark.shape:
                raise ValueError(
                    f"{name} have {values.shape} pixels, and the dark ones {dark.shape}. Record "
                    "both with the same settings."
                )
            first, highest, sums = values.copy(), values.copy(), np.zeros((3, *values.shape))
            peaks = np.zeros(values.shape)
            light = 1.0 if dark is None else (first - dark) / (_level(first - dark) or np.inf)
        elif values.shape != first.shape:
            raise _not_frames(f"Some of {name.lower()}", values.shape)
        np.fmax(highest, values, out=highest)
        values[np.isinf(values)] = np.nan
        values -= first
        levels.append(_level(values))
        values -= levels[-1] * light
        np.fmax(peaks, values, out=peaks)
        squares = values * values
        sums[0] += values
        sums[1] += squares
        squares *= values
        sums[2] += squares
        count += 1
    if count < 2:
        raise _not_frames(name, (count, *(first.shape if count else ())))
    shift, variance, third = _without_hits(sums, peaks, count)
    mean = first + shift + np.median(levels) * light
    is_top = highest == np.fmax.reduce(highest, None)
    is_rounded = np.array_equal(first, first.round(), equal_nan=True)
    return Moments(count, mean, variance, third, float(np.ptp(levels)), is_top, is_rounded)
