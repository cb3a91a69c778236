"""Local means on a coarse grid, and their use to restore the flux of dim regions.

Denoising biases dim regions in two ways. Photon noise is skewed, so the blocks that match well are
not a fair sample of a region. And the unbiased inverse of the Anscombe transform is only as good
as the noise model. Each effect shifts a mean of a few photons by about 1 %.

All arrays are (plane, y, x), and no plane depends on another.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Floats
from .._threads import ThreadPool
from .row_bands import CELL, bands_of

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


def _interpolated_down(cells: Floats, rows: slice) -> Floats:
    """Interpolate along y, from one row per cell to these rows of pixels, which start a cell."""
    around = range(rows.start // CELL - 1, (rows.stop + CELL // 2) // CELL + 1)
    ends = cells.take(around, axis=1, mode="clip")[:, :, None]
    bands = (ends[:, 1:] - ends[:, :-1]) * _RAMP
    bands += ends[:, :-1]
    return bands.reshape(len(cells), -1, cells.shape[2])[:, CELL // 2 :][
        :, : rows.stop - rows.start
    ]


def _interpolated_across(cells: NDArray[Any], width: int) -> Floats:
    columns = _interpolated_down(cells.astype(np.float32).swapaxes(1, 2), slice(0, width))
    return np.ascontiguousarray(columns.swapaxes(1, 2))


def interpolate_cells(cells: Floats, shape: tuple[int, ...]) -> Floats:
    """Interpolate a value per cell linearly between the cells' centres."""
    return _interpolated_down(_interpolated_across(cells, shape[-1]), slice(0, shape[-2]))


def _mean_rows(sums: Sequence[Floats], height: int) -> Floats:
    """Return the local means with a row per cell, from the `_sums_down` of each band."""
    width = sums[0].shape[2]
    cells = np.add.reduceat(np.hstack(sums), np.arange(0, width, CELL), axis=2, dtype=float)
    return _interpolated_across(_with_neighbours(cells) / _areas(height, width), width)


def local_mean(planes: Floats) -> Floats:
    """Return a smooth mean around each pixel, over a window about two cells wide."""
    height = planes.shape[1]
    return _interpolated_down(_mean_rows([_sums_down(planes)], height), slice(0, height))


def restore_flux(
    noisy: NDArray[Any],
    denoised: NDArray[Any],
    deviations: Floats,
    missing: Flags,
    pool: ThreadPool,
) -> None:
    """Add the smooth part of the residual back to `denoised`, in place.

    The residual is divided by `deviations`, each pixel's noise sigma, before it is smoothed, so
    that bright regions do not disturb dim ones. Any flux that this leaves unrestored goes back to
    the pixels in proportion to their variance.
    """
    bands, height, has_gaps = bands_of(noisy.shape), noisy.shape[1], missing.any()
    largest, residuals = deviations.max(axis=(1, 2), keepdims=True), np.empty_like(deviations)

    def measured(values: Floats, rows: slice) -> Floats:
        return np.where(missing[:, rows], np.float32(0), values) if has_gaps else values

    def variances(rows: slice) -> Floats:
        return measured(np.square(deviations[:, rows] / largest), rows)

    def measure(rows: slice) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore", over="ignore"):
            residuals[:, rows] = measured(noisy[:, rows] - denoised[:, rows], rows)
        return _sums_down(residuals[:, rows] / deviations[:, rows]), _sums_down(variances(rows))

    def correct(rows: slice) -> Floats:
        """Leave the first correction in `residuals`, and measure what it does not restore."""
        correction = measured(_interpolated_down(in_sigmas, rows) * deviations[:, rows], rows)
        rest = residuals[:, rows] - correction
        rest /= np.maximum(_interpolated_down(mean_variances, rows), np.float32(1e-20))
        residuals[:, rows] = correction
        return _sums_down(rest)

    def add(rows: slice) -> None:
        denoised[:, rows] += variances(rows) * _interpolated_down(rests, rows) + residuals[:, rows]

    in_sigmas, mean_variances = (
        _mean_rows(sums, height) for sums in zip(*pool.map(measure, bands), strict=True)
    )
    rests = _mean_rows(list(pool.map(correct, bands)), height)
    list(pool.map(add, bands))
