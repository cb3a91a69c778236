"""Give back the light that denoising drops from dim regions.

Photon noise is skewed, so the blocks that match well are not a fair sample of a region, and the
unbiased inverse is only as good as the model. Each shifts a mean of a few photons by a percent.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Floats, kernel

#: The side of the squares that are averaged. A section that starts on one has the plane's own.
CELL = 30


@kernel
def _add_cells(plane: Floats, band: Floats, cells: Floats) -> None:
    """Sum the plane over each cell. `band` is room for one row."""
    height, width = plane.shape
    for top in range(0, height, CELL):
        for x in range(width):
            band[x] = 0
        for y in range(top, min(top + CELL, height)):
            for x in range(width):
                band[x] += plane[y, x]
        for left in range(0, width, CELL):
            total = 0.0
            for x in range(left, min(left + CELL, width)):
                total += band[x]
            cells[top // CELL, left // CELL] = total


@kernel
def _between_centres(pixel: int, cells: int) -> tuple[int, int, np.float32]:
    """Return the cells before and after a pixel, and the share of the second."""
    position = min(max((pixel + 0.5) / CELL - 0.5, 0), cells - 1)
    return int(position), min(int(position) + 1, cells - 1), np.float32(position - int(position))


@kernel
def _interpolate(cells: Floats, rows: Floats, plane: Floats) -> None:
    """Interpolate linearly between centres: along the cells' `rows`, and then down the plane."""
    for x in range(plane.shape[1]):
        before, after, share = _between_centres(x, cells.shape[1])
        for y in range(len(cells)):
            rows[y, x] = cells[y, before] + share * (cells[y, after] - cells[y, before])
    for y in range(len(plane)):
        before, after, share = _between_centres(y, len(cells))
        above, below = rows[before], rows[after]
        for x in range(plane.shape[1]):
            plane[y, x] = above[x] + share * (below[x] - above[x])


def spread_cells(cells: Floats, shape: tuple[int, ...]) -> Floats:
    """Interpolate a value per cell over a plane."""
    plane, rows = np.empty(shape, np.float32), np.empty((len(cells), shape[1]), np.float32)
    _interpolate(np.array(cells, np.float32, order="C"), rows, plane)
    return plane


def _with_neighbours(cells: Floats) -> Floats:
    """Sum each cell and its neighbours, with weights of 1, 2, 1 along each axis."""
    padded = np.zeros((len(cells) + 2, cells.shape[1] + 2), np.float32)
    padded[1:-1, 1:-1] = cells
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return np.asarray(rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:])


@lru_cache(maxsize=32)
def _areas(shape: tuple[int, ...]) -> Floats:
    return _with_neighbours(np.outer(*(np.diff([*range(0, side, CELL), side]) for side in shape)))


def local_mean(plane: Floats) -> Floats:
    """Average over about two cells."""
    areas = _areas(plane.shape)
    cells, band = np.empty_like(areas), np.empty(plane.shape[1], np.float32)
    _add_cells(np.ascontiguousarray(plane, np.float32), band, cells)
    return spread_cells(_with_neighbours(cells) / areas, plane.shape)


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
    rest = np.where(missing, 0, removed - shift)
    rest /= np.maximum(local_mean(variances), 1e-20)
    shift += local_mean(rest) * variances
    np.add(denoised, shift, out=denoised, where=~missing)
