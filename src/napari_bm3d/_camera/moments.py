"""The mean, variance and skew of each pixel over any number of frames, in bounded memory."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Matrix
from .._pipeline import as_source, chunk_shape, one_channel, read
from .._section import as_floats

_READ_VALUES = 1 << 22  # values that are usually read at a time
_MAX_READ_VALUES = 1 << 26  # up to this many are read if a store's chunks span more frames
_MIN_SIDE = 8  # of a frame, in pixels
_COSMIC_RAY_SIGMAS = 12  # a value this far over the pixel's other frames is a cosmic ray


class Moments(NamedTuple):
    frames: int
    mean: Matrix
    variance: Matrix
    #: The third cumulant.
    third: Matrix
    #: The level of the brightest frame minus that of the dimmest, in counts.
    drift: float
    #: Marks the pixels that reached the highest value of all.
    is_highest: Matrix
    is_integer: bool


def _shape_error(name: str, shape: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"{name} have shape {shape}. Give two or more frames of one size, as (frame, y, x), at "
        f"least {_MIN_SIDE} pixels wide."
    )


def _iter_frames(frames: Any, name: str) -> Iterator[Any]:
    frames = one_channel(frames, f"The array of {name.lower()}", "TZ")
    if isinstance(frames, str | bytes) or not (np.iterable(frames) or hasattr(frames, "shape")):
        raise TypeError(f"{name} are a {type(frames).__name__}. Give an array (frame, y, x).")
    if not hasattr(frames, "shape"):
        yield from frames
        return
    source = as_source(frames)
    if len(source.shape) != 3 or 0 in source.shape:
        raise _shape_error(name, tuple(source.shape))
    area = source.shape[1] * source.shape[2]
    step = max(1, _READ_VALUES // area, min(chunk_shape(source)[0], _MAX_READ_VALUES // area))
    for start in range(0, source.shape[0], step):
        yield from read(source, (slice(start, start + step), slice(None), slice(None)))


def _trimmed_mean(values: Matrix) -> float:
    """Return the 5 % trimmed mean of a subsample, which outliers do not move."""
    kept = values.ravel()[:: values.size >> 14 | 1]
    kept = np.sort(kept[np.isfinite(kept)])
    return float(kept[len(kept) // 20 : len(kept) - len(kept) // 20].mean()) if len(kept) else 0.0


def _cumulants(sums: Matrix, count: int) -> Matrix:
    """Return the mean, the variance and the third cumulant, from sums of the first three powers."""
    mean, second, third = sums / count
    variance = np.maximum(second - mean**2, 0) * (count / (count - 1))
    third = (third - 3 * mean * second + 2 * mean**3) * count**2 / (count - 1) / max(count - 2, 1)
    return np.array([mean, variance, third])


def _without_cosmic_rays(sums: Matrix, peaks: Matrix, count: int) -> Matrix:
    """Return the cumulants, leaving out a pixel's highest value if it is far above its others."""
    with_peak = _cumulants(sums, count)
    if count < 3 or not np.isfinite(with_peak[1]).any():
        return with_peak
    without_peak = _cumulants(sums - [peaks, peaks**2, peaks**3], count - 1)
    sigmas = np.sqrt(np.maximum(without_peak[1], np.nanmedian(with_peak[1])))
    return np.where(peaks - without_peak[0] > _COSMIC_RAY_SIGMAS * sigmas, without_peak, with_peak)


def moments_of(frames: Iterable[Any], name: str, dark: Matrix | None = None) -> Moments:
    """Return each pixel's moments over the frames. `name` is what errors call the frames.

    A drift of the whole frame is not noise, and is subtracted. In dark frames it is taken to be
    uniform. For lit frames, give the offset map as `dark`: their drift is the lamp's, and so is
    proportional to each pixel's light.
    """
    count, levels = 0, list[float]()
    for frame in _iter_frames(frames, name):
        values = as_floats(np.asanyarray(frame))
        if not count:
            if values.ndim != 2 or min(values.shape) < _MIN_SIDE:
                raise _shape_error(name, values.shape)
            if dark is not None and values.shape != dark.shape:
                raise ValueError(
                    f"{name} have {values.shape} pixels, and the dark ones {dark.shape}. Record "
                    "both with the same settings."
                )
            first, highest, sums = values.copy(), values.copy(), np.zeros((3, *values.shape))
            peaks = np.zeros(values.shape)
            light = (
                1.0 if dark is None else (first - dark) / (_trimmed_mean(first - dark) or np.inf)
            )
        elif values.shape != first.shape:
            raise _shape_error(f"Some of {name.lower()}", values.shape)
        np.fmax(highest, values, out=highest)
        values[np.isinf(values)] = np.nan
        values -= first  # sums of small differences keep their precision
        levels.append(_trimmed_mean(values))
        values -= levels[-1] * light
        np.fmax(peaks, values, out=peaks)
        squares = values * values
        sums[0] += values
        sums[1] += squares
        squares *= values
        sums[2] += squares
        count += 1
    if count < 2:
        raise _shape_error(name, (count, *(first.shape if count else ())))
    shift, variance, third = _without_cosmic_rays(sums, peaks, count)
    mean = first + shift + np.median(levels) * light
    is_highest = highest == np.fmax.reduce(highest, None)
    is_integer = np.array_equal(first, first.round(), equal_nan=True)
    return Moments(count, mean, variance, third, float(np.ptp(levels)), is_highest, is_integer)
