"""Give back the light that denoising drops from dim regions.

Photon noise is skewed, so the blocks that match well are not a fair sample of a region, and the
unbiased inverse is only as good as the model. Each shifts a mean of a few photons by a percent.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Floats

#: The side of the squares that are averaged. A section that starts on one has the plane's own.
CELL = 30


def _cell_means(values: Floats) -> Floats:
    """Average over cells along the first axis, and then over each cell's neighbours."""
    starts = range(0, len(values), CELL)
    sums = np.pad([values[i : i + CELL].sum(axis=0) for i in starts], [(1, 1), (0, 0)])
    counts = np.pad(np.diff([*starts, len(values)]), 1)[:, None].astype(np.float32)
    near_sums, near_counts = (part[:-2] + 2 * part[1:-1] + part[2:] for part in (sums, counts))
    return np.asarray(near_sums / near_counts)


def _enlarged(cells: Floats, length: int) -> Floats:
    """Interpolate linearly between the centres of cells along the first axis."""
    position = np.clip((np.arange(length) + 0.5) / CELL - 0.5, 0, len(cells) - 1)
    before = position.astype(np.intp)
    rows: Floats = np.diff(cells, axis=0, append=cells[-1:])[before]
    rows *= (position - before).astype(np.float32)[:, None]
    rows += cells[before]
    return rows


def spread_cells(cells: Floats, shape: tuple[int, ...]) -> Floats:
    """Interpolate a value per cell over a plane."""
    return _enlarged(np.ascontiguousarray(_enlarged(cells.T, shape[1]).T), shape[0])


def local_mean(plane: Floats) -> Floats:
    """Average over about two cells."""
    return spread_cells(_cell_means(_cell_means(plane).T).T, plane.shape)


def restore_flux(
    noisy: NDArray[Any], denoised: NDArray[Any], deviations: Floats, missing: NDArray[np.bool_]
) -> None:
    """Add the smooth part of what was removed from a plane back to `denoised`.

    It is smoothed in units of each pixel's noise, so that bright regions do not disturb dim ones.
    What is then still missing goes back to the pixels in proportion to their variance.
    """
    removed = np.zeros(noisy.shape, np.float32)
    np.subtract(noisy, denoised, out=removed, where=~missing)
    shift = local_mean(removed / deviations) * deviations
    variances = np.square(deviations / deviations.max(), where=~missing, out=np.zeros_like(shift))
    rest = np.where(missing, 0, removed - shift) / np.maximum(local_mean(variances), 1e-20)
    shift += local_mean(rest.astype(np.float32)) * variances
    np.add(denoised, shift, out=denoised, where=~missing)
