"""Bin planes, so that noise that is wider than a block shrinks to fit in one, and go back."""

from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import Planes
from .._simd import Floats, correlated
from .stage import BasisSection, Rest

# The weight of the binned result in the frequencies that both see, for a binning of two, and more.
# Their errors differ, so a mix beats either. Set on the benchmark.
_BINNED_WEIGHTS = 0.5, 0.8


def binned(planes: NDArray[Any], binning: tuple[int, int]) -> NDArray[Any]:
    """Average (channel, y, x) over rectangles; the far edges are mirrored to fill theirs."""
    (down, across), (_, height, width) = binning, planes.shape
    if height % down or width % across:
        planes = np.pad(planes, [(0, 0), (0, -height % down), (0, -width % across)], "symmetric")
    rows = reduce(np.add, (planes[:, y::down] for y in range(down)))
    sums = reduce(np.add, (rows[..., x::across] for x in range(across)))
    return np.asarray(sums / (down * across))


@cache
def _cubic_weights(factor: int) -> Floats:
    """Return [phase, tap], for the five pixels around each (Keys 1981)."""
    t = abs((np.arange(factor)[:, None] + 0.5) / factor - 0.5 - np.arange(-2, 3))
    weights = np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2)
    return np.where(t < 2, weights, 0).astype(np.float32)


def _interpolated(planes: Floats, factor: int, length: int, axis: int) -> Floats:
    """Enlarge along an axis, by cubic convolution."""

    def along(*part: int | None) -> tuple[slice, ...]:
        return (slice(None),) * axis + (slice(*part),)

    first, last, count = planes[along(1)], planes[along(-1, None)], planes.shape[axis]
    padded = np.concatenate([first, first, planes, last, last], axis, dtype=np.float32)
    shape = (*planes.shape[:axis], count * factor, *planes.shape[axis + 1 :])
    larger = np.empty(shape, np.float32)
    for phase, weights in enumerate(_cubic_weights(factor)):
        larger[along(phase, None, factor)] = correlated(padded, weights, axis)[along(count)]
    return larger[along(length)]


def unbinned(planes: Floats, binning: tuple[int, int], shape: tuple[int, ...]) -> Floats:
    for axis in (2, 1):
        if binning[axis - 1] > 1:
            planes = _interpolated(planes, binning[axis - 1], shape[axis], axis)
    return planes


def at_both_scales(section: BasisSection, rest: Rest) -> Planes:
    """The last stage: it calls the method itself, the second time with the noise of the bins."""
    binning, (sigmas, noise) = section.basis.binning, section.basis.binned_noise
    small_work = section.work / (1 + binning[0] * binning[1])
    results = rest.method(section.planes, section.basis.noise, section.work - small_work)
    small = rest.each(lambda plane: binned(plane, binning) / sigmas, section.planes)
    weight = np.float32(_BINNED_WEIGHTS[max(binning) > 2])

    def joined(result: Floats, coarse: Floats) -> Floats:
        change = (coarse * sigmas - binned(result, binning)) * weight
        return result + unbinned(change, binning, result.shape)

    return rest.each(joined, results, rest.method(small, noise, small_work))
