"""Give back the light that denoising drops from dim regions.

Photon noise is skewed, so the blocks that match well are not a fair sample of a region, and the
unbiased inverse is only as good as the model. Each shifts a mean of a few photons by a percent.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._simd import Flags, Floats, kernel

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


def interpolate_cells(cells: Floats, shape: tuple[int, ...]) -> Floats:
    """Interpolate a value per cell over a plane."""
    plane, rows = np.empty(shape, np.float32), np.empty((len(cells), shape[1]), np.float32)
    _interpolate(np.array(cells, np.float32, order="C"), rows, plane)
    return plane


@kernel
def _with_neighbours(cells: Floats, y: int, x: int, height: int, width: int) -> float:
    """Average the pixels of a cell and its neighbours, with weights of 1, 2, 1 along each axis."""
    total = area = 0.0
    for row in range(max(y - 1, 0), min(y + 2, len(cells))):
        for column in range(max(x - 1, 0), min(x + 2, cells.shape[1])):
            weight = (2 - abs(row - y)) * (2 - abs(column - x))
            total += weight * cells[row, column]
            area += weight * min(CELL, height - row * CELL) * min(CELL, width - column * CELL)
    return total / area


@kernel
def _average(plane: Floats, cells: Floats, rows: Floats) -> None:
    """Replace a plane by its local mean. `cells` and `rows` are the `_room` that this takes."""
    sums, means = cells[0], cells[1]
    _add_cells(plane, rows[0], sums)
    for y in range(len(means)):
        for x in range(means.shape[1]):
            means[y, x] = _with_neighbours(sums, y, x, *plane.shape)
    _interpolate(means, rows, plane)


def _room(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    down, across = (-(-side // CELL) for side in shape)
    return np.empty((2, down, across), np.float32), np.empty((down, shape[1]), np.float32)


def local_mean(plane: Floats) -> Floats:
    """Average over about two cells."""
    means = np.array(plane, np.float32, order="C")
    _average(means, *_room(plane.shape))
    return means


@kernel
def _smooth_part(
    removed: Floats,
    deviations: Floats,
    largest: float,
    missing: Flags,
    work: Floats,
    cells: Floats,
    rows: Floats,
) -> None:
    """Replace `removed` by what goes back to each pixel. `work` is room for three planes."""
    shift, shares, mean_share, (height, width) = work[0], work[1], work[2], removed.shape
    for y in range(height):
        for x in range(width):
            shift[y, x] = removed[y, x] / deviations[y, x]
            relative = np.float32(0) if missing[y, x] else deviations[y, x] / largest
            shares[y, x] = mean_share[y, x] = relative * relative
    _average(shift, cells, rows)
    _average(mean_share, cells, rows)
    for y in range(height):
        for x in range(width):
            shift[y, x] *= deviations[y, x]
            rest = (removed[y, x] - shift[y, x]) / max(mean_share[y, x], np.float32(1e-20))
            removed[y, x] = np.float32(0) if missing[y, x] else rest
    _average(removed, cells, rows)
    for y in range(height):
        for x in range(width):
            removed[y, x] = shift[y, x] + removed[y, x] * shares[y, x]


def restore_flux(
    noisy: NDArray[Any], denoised: NDArray[Any], deviations: Floats, missing: Flags
) -> None:
    """Add the smooth part of what was removed from a plane back to `denoised`.

    It is smoothed in units of each pixel's noise, so that bright regions do not disturb dim ones.
    What is then still missing goes back to the pixels in proportion to their variance.
    """
    removed, is_there = np.zeros(noisy.shape, np.float32), ~missing
    np.subtract(noisy, denoised, out=removed, where=is_there)
    deviations, missing = (
        np.ascontiguousarray(deviations, np.float32),
        np.ascontiguousarray(missing),
    )
    work = np.empty((3, *noisy.shape), np.float32)
    _smooth_part(removed, deviations, deviations.max(), missing, work, *_room(noisy.shape))
    np.add(denoised, removed, out=denoised, where=is_there)
