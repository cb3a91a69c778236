"""How far a PSF's light reaches. Its centre is at `shape // 2`."""

import numpy as np

from .._arrays import Matrix

_KEPT_LIGHT = 0.9998  # along each axis


def with_odd_sides(psf: Matrix) -> Matrix:
    return np.pad(psf, [(0, 1 - side % 2) for side in psf.shape])


def half_widths(psf: Matrix, share: float) -> list[int]:
    """Return for each axis how many voxels from the centre hold this share of the light."""
    widths = []
    for axis, side in enumerate(psf.shape):
        sums = np.moveaxis(psf, axis, 0).reshape(side, -1).sum(axis=1)
        within = np.bincount(abs(np.arange(side) - side // 2), sums).cumsum()
        widths.append(int(np.argmax(within >= share * within[-1])))
    return widths


def trimmed(psf: Matrix, share: float = _KEPT_LIGHT) -> Matrix:
    """Drop the margins that hold no light. The result has odd sides, and a sum of one."""
    psf = with_odd_sides(psf / psf.max())
    pairs = zip(psf.shape, (max(1, each) for each in half_widths(psf, share)), strict=True)
    kept = psf[
        tuple(slice(max(0, side // 2 - width), side // 2 + width + 1) for side, width in pairs)
    ]
    return np.asarray(kept / kept.sum())
