"""Remove noise that is strongly correlated between neighbouring pixels.

Such noise has grains too wide for a method's blocks. So a binned copy of the image is denoised as
well, and the two results are blended.
"""

import numpy as np

from .._arrays import Floats, Matrix
from .._noise import MOST_BINNING, pixel_covariances, power_density
from .._section import Planes
from .._simd import binned, unbinned
from .._threads import ThreadPool
from .stage import BasisSection, UnitDenoiser

# The weight of the binned result in the low frequencies, which both results hold. The errors of the
# two results differ, so a mix beats either. Tuned on the benchmark.
_BINNED_WEIGHTS = 0.5, 0.8  # for binning factors up to two, and for larger ones


def at_both_scales(section: BasisSection, method: UnitDenoiser, pool: ThreadPool) -> Planes:
    """Run `method` on the planes and on binned copies of them, and blend the two results."""
    binning, (sigmas, noise) = section.basis.binning, section.basis.binned_noise
    # Divide the section's share of the progress bar between the two runs, by their pixel counts.
    binned_progress = section.work / (1 + binning[0] * binning[1])
    results = method(section.planes, section.basis.noise, section.work - binned_progress)
    small = list(pool.map(lambda plane: binned(plane, binning) / sigmas, section.planes))
    weight = np.float32(_BINNED_WEIGHTS[max(binning) > 2])

    def blended(pair: tuple[Floats, Floats]) -> Floats:
        result, coarse = pair
        change = (coarse * sigmas - binned(result, binning)) * weight
        return result + unbinned(change, binning, result.shape)

    return list(
        pool.map(blended, list(zip(results, method(small, noise, binned_progress), strict=True)))
    )


_BINNED_CORRELATION = 0.65  # binning pixels whose noise correlates by less gains nothing


def binning_for(spectrum: Matrix) -> tuple[int, int]:
    """Return the binning factors along y and x for noise with these DCT variances.

    Each counts the pixels in a line, from one pixel on, whose noise correlates with that pixel's by
    more than `_BINNED_CORRELATION`. It is at most `MOST_BINNING`.
    """
    covariances = pixel_covariances(power_density(spectrum), MOST_BINNING)
    down, across = (
        np.cumprod(line > _BINNED_CORRELATION * covariances[0, 0]).sum()
        for line in (covariances[:, 0], covariances[0])
    )
    return int(down), int(across)
