"""Noise that is wider than a block is also filtered in binned pixels, where it fits in one."""

import numpy as np

from .._arrays import Floats, Matrix
from .._noise import MOST_BINNING, pixel_covariances, power_density
from .._section import Planes
from .._simd import binned, unbinned
from .._threads import ThreadPool
from .stage import BasisSection, UnitDenoiser

# The weight of the binned result in the frequencies that both see, for a binning of two, and more.
# Their errors differ, so a mix beats either. Set on the benchmark.
_BINNED_WEIGHTS = 0.5, 0.8


def at_both_scales(section: BasisSection, method: UnitDenoiser, pool: ThreadPool) -> Planes:
    """The last stage: it calls the method itself, the second time with the noise of the bins."""
    binning, (sigmas, noise) = section.basis.binning, section.basis.binned_noise
    small_work = section.work / (1 + binning[0] * binning[1])
    results = method(section.planes, section.basis.noise, section.work - small_work)
    small = list(pool.map(lambda plane: binned(plane, binning) / sigmas, section.planes))
    weight = np.float32(_BINNED_WEIGHTS[max(binning) > 2])

    def joined(pair: tuple[Floats, Floats]) -> Floats:
        result, coarse = pair
        change = (coarse * sigmas - binned(result, binning)) * weight
        return result + unbinned(change, binning, result.shape)

    return list(pool.map(joined, list(zip(results, method(small, noise, small_work), strict=True))))


_SHARED = 0.65  # pixels that correlate by more share their noise; binning fewer gains nothing


def binning_for(spectrum: Matrix) -> tuple[int, int]:
    """Return how many pixels along y and x share their noise."""
    lags = pixel_covariances(power_density(spectrum), MOST_BINNING)
    down, across = (np.cumprod(each > _SHARED * lags[0, 0]).sum() for each in (lags[:, 0], lags[0]))
    return int(down), int(across)
