"""Bring a PSF from the voxels that it was recorded with to those of an image."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Matrix
from .extent import with_odd_sides


def resampled(psf: Matrix, steps: Sequence[float]) -> Matrix:
    """`steps` are the new voxel's sides in the old ones. The centre stays where it is.

    A pixel sums the light over its area, while a plane samples one depth.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    psf = with_odd_sides(psf)
    for axis, ratio in enumerate(steps):
        side = psf.shape[axis]
        if ratio == 1 or side == 1:
            continue
        half = int(side // 2 / ratio)
        places = side // 2 + ratio * np.arange(-half, half + 1)
        if axis < psf.ndim - 2:
            psf = CubicSpline(np.arange(side), psf, axis)(places)
        else:
            sums = np.insert(psf.cumsum(axis), 0, 0, axis)
            edges = np.r_[places - ratio / 2, places[-1] + ratio / 2].clip(-0.5, side - 0.5)
            psf = np.diff(CubicSpline(np.arange(side + 1) - 0.5, sums, axis)(edges), axis=axis)
    psf = psf.clip(0)
    return np.asarray(psf / psf.sum())
