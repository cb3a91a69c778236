"""Local means on a coarse grid, and their use to restore the flux of dim regions.

Denoising biases dim regions in two ways. Photon noise is skewed, so the blocks that match well are
not a fair sample of a region. And the unbiased inverse of the Anscombe transform is only as good
as the noise model. Each effect shifts a mean of a few photons by about 1 %.

All arrays are (plane, y, x), and no plane depends on another.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Floats

#: The side in pixels of the square cells that are averaged. The sections into which an image is cut
#: start on multiples of it, so that they all share one grid of cells.
CELL = 30
_RAMP = ((np.arange(CELL) + 0.5) / CELL).astype(np.float32)[:, None]


def _sums_down(planes: Floats) -> Floats:
    """Sum every `CELL` rows into one. The last sum may cover fewer rows."""
    count, height, width = planes.shape
    whole, sums = height // CELL, np.empty((count, -(-height // CELL), width), np.float32)
    planes[:, : whole * CELL].reshape(count, whole, CELL, width).sum(axis=2, out=sums[:, :whole])
    if height % CELL:
        planes[:, whole * CELL :].sum(axis=1, out=sums[:, whole])
    return sums


def _with_neighbours(cells: NDArray[Any]) -> NDArray[Any]:
    """Add up cells with weights of 1, 2, 1 along y and x."""
    for _ in range(2):
        total = 2 * cells
        total[:, 1:] += cells[:, :-1]
        total[:, :-1] += cells[:, 1:]
        cells = total.swapaxes(1, 2)
    return cells


@lru_cache(maxsize=32)
def _areas(height: int, width: int) -> NDArray[Any]:
    """Count each cell's pixels, and add up the counts as `_with_neighbours` does the sums."""
    down, across = (np.diff(np.r_[:side:CELL, side]) for side in (height, width))
    return _with_neighbours(np.outer(down, across)[None])


def _interpolated_down(cells: Floats, height: int) -> Floats:
    """Interpolate along y, from one row per cell to `height` rows of pixels."""
    ends = np.concatenate([cells[:, :1], cells, cells[:, -1:]], axis=1)[:, :, None]
    bands = (ends[:, 1:] - ends[:, :-1]) * _RAMP
    bands += ends[:, :-1]
    return bands.reshape(len(cells), -1, cells.shape[2])[:, CELL // 2 :][:, :height]


def interpolate_cells(cells: Floats, shape: tuple[int, ...]) -> Floats:
    """Interpolate a value per cell linearly between the cells' centres."""
    rows = _interpolated_down(cells.astype(np.float32).swapaxes(1, 2), shape[-1])
    return _interpolated_down(np.ascontiguousarray(rows.swapaxes(1, 2)), shape[-2])


def local_mean(planes: Floats) -> Floats:
    """Return a smooth mean around each pixel, over a window about two cells wide."""
    starts = np.arange(0, planes.shape[2], CELL)
    sums = np.add.reduceat(_sums_down(planes), starts, axis=2, dtype=float)
    return interpolate_cells(_with_neighbours(sums) / _areas(*planes.shape[1:]), planes.shape)


def restore_flux(
    noisy: NDArray[Any], denoised: NDArray[Any], deviations: Floats, missing: Flags
) -> None:
    """Add the smooth part of the residual back to `denoised`, in place.

    The residual is divided by `deviations`, each pixel's noise sigma, before it is smoothed, so
    that bright regions do not disturb dim ones. Any flux that this leaves unrestored goes back to
    the pixels in proportion to their variance.
    """
    is_valid: Any = ~missing if missing.any() else True  # a mask slows each step down
    residual = np.zeros(noisy.shape, np.float32)
    np.subtract(noisy, denoised, out=residual, where=is_valid)
    correction, variances = local_mean(residual / deviations), np.zeros_like(residual)
    correction *= deviations
    np.divide(deviations, deviations.max(axis=(1, 2), keepdims=True), out=variances, where=is_valid)
    variances *= variances
    np.subtract(residual, correction, out=residual, where=is_valid)
    residual /= np.maximum(local_mean(variances), np.float32(1e-20))
    variances *= local_mean(residual)
    correction += variances
    np.add(denoised, correction, out=denoised, where=is_valid)
