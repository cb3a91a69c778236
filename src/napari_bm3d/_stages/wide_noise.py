"""Filter noise that is correlated over more than a block a second time, in binned pixels."""

import numpy as np

from .._arrays import Floats, Matrix
from .._noise import MOST_BINNING, pixel_covariances, power_density
from .._section import Planes
from .._simd import binned, unbinned
from .._threads import ThreadPool
from .stage import BasisSection, UnitDenoiser

# The weight of the binned result in the frequencies that both results hold: for a binning of two,
# and for a larger one. Their errors differ, so a mix beats either. Tuned on the benchmark.
_BINNED_WEIGHTS = 0.5, 0.8


def at_both_scales(section: BasisSection, method: UnitDenoiser, pool: ThreadPool) -> Planes:
    """Run the method on the planes and on their bins, and blend the results. No stage follows."""
    binning, (sigmas, noise) = section.basis.binning, section.basis.binned_noise
    small_work = section.work / (1 + binning[0] * binning[1])
    results = method(section.planes, section.basis.noise, section.work - small_work)
    small = list(pool.map(lambda plane: binned(plane, binning) / sigmas, section.planes))
    weight = np.float32(_BINNED_WEIGHTS[max(binning) > 2])

    def blended(pair: tuple[Floats, Floats]) -> Floats:
        result, coarse = pair
        change = (coarse * sigmas - binned(result, binning)) * weight
        return result + unbinned(change, binning, result.shape)

    return list(
        pool.map(blended, list(zip(results, method(small, noise, small_work), strict=True)))
    )


_BINNED_CORRELATION = 0.65  # binning pixels whose noise correlates by less gains nothing


def binning_for(spectrum: Matrix) -> tuple[int, int]:
    """Return how many pixels along y and x share their noise."""
    covariances = pixel_covariances(power_density(spectrum), MOST_BINNING)
    down, across = (
        np.cumprod(line > _BINNED_CORRELATION * covariances[0, 0]).sum()
        for line in (covariances[:, 0], covariances[0])
    )
    return int(down), int(across)
