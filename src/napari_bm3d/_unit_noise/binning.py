"""Bin planes, so that noise that is wider than a block shrinks to fit in one, and go back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import Planes
from .._simd import Floats
from .stage import BasisSection, Rest

# The weight of the binned result in the frequencies that both see, for a binning of two, and more.
# Their errors differ, so a mix beats either. Set on the benchmark.
_BINNED_WEIGHTS = 0.5, 0.8


def binned(planes: NDArray[Any], binning: tuple[int, int]) -> NDArray[Any]:
    """Average (channel, y, x) over rectangles; the far edges are mirrored to fill theirs."""
    (down, across), (_, height, width) = binning, planes.shape
    padded = np.pad(planes, [(0, 0), (0, -height % down), (0, -width % across)], "symmetric")
    rows = np.add.reduce([padded[:, y::down] for y in range(down)])
    return np.asarray(
        np.add.reduce([rows[..., x::across] for x in range(across)]) / (down * across)
    )


def _interpolated(planes: Floats, factor: int, length: int, axis: int) -> Floats:
    """Enlarge along an axis, by cubic convolution (Keys 1981)."""
    position = (np.arange(length) + 0.5) / factor - 0.5
    taps = np.floor(position).astype(np.intp) + np.arange(-1, 3)[:, None]
    t = abs(position - taps)
    weights = np.where(t < 1, (1.5 * t - 2.5) * t * t + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2)
    weights = weights.astype(np.float32).reshape(4, length, *[1] * (2 - axis))
    terms = (
        np.take(planes, at, axis, mode="clip") * w for at, w in zip(taps, weights, strict=True)
    )
    return np.asarray(sum(terms))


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
