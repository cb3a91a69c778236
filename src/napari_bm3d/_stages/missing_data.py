"""Fill in missing pixels, and set blank planes aside."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Floats, Matrix
from .._noise import neighbour_sum
from .._section import Planes, Section
from .stage import RemainingStages

_FILLING_TAPS = np.array([1, 2, 2, 2, 1]) / 8


def _halved(values: Floats) -> Floats:
    """Sum squares of 2 x 2."""
    rows = values[::2].copy()
    rows[: len(values) // 2] += values[1::2]
    total = rows[:, ::2].copy()
    total[:, : values.shape[1] // 2] += rows[:, 1::2]
    return total


def _fill_by_squares(plane: Floats, missing: Flags) -> None:
    """Give each missing pixel the mean of the smallest square with data, 2, 4, 8... pixels wide."""
    np.copyto(plane, 0, where=missing)
    if plane.size == 1 or not missing.any():
        return
    counts = _halved((~missing).astype(np.float32))
    coarse = _halved(plane)
    coarse /= np.maximum(counts, 1)
    _fill_by_squares(coarse, counts == 0)
    enlarged = coarse.repeat(2, axis=1).repeat(2, axis=0)
    np.copyto(plane, enlarged[: plane.shape[0], : plane.shape[1]], where=missing)


def fill_gaps(plane: Floats, missing: Flags) -> None:
    """Fill each missing pixel, in place, with a mean of the data around it.

    The mean is of many pixels: to copy one or two would make clumps of their noise, which pass for
    spots.
    """
    if not missing.any():
        return
    from scipy.ndimage import correlate1d  # slow to import

    sums, weights = (
        correlate1d(correlate1d(values, _FILLING_TAPS, 0), _FILLING_TAPS, 1)
        for values in (np.where(missing, 0, plane), (~missing).astype(np.float32))
    )
    if not weights.all():
        _fill_by_squares(plane, missing)
    np.divide(sums, weights, out=plane, where=missing & (weights > 0))


# The offsets (y, x), tried in turn, from which a missing pixel borrows its noise: near enough for
# the noise to be as strong, and too far for it to be correlated.
_DONOR_OFFSETS = (5, 3), (-3, 5), (-5, -3), (3, -5), (4, -7), (-7, -4), (7, 4), (-4, 7)


def without_scattered_gaps(pieces: Matrix, finite: Flags) -> Matrix:
    """Fill each missing pixel with its neighbours' mean, plus the residual of a pixel nearby.

    `pieces` are crops (piece, y, x) for the noise estimate, to which a smooth filling would look
    like weaker, correlated noise. Pixels with no finite neighbour stay missing.
    """
    counts = neighbour_sum(finite)
    with np.errstate(invalid="ignore", over="ignore"):
        means = neighbour_sum(np.where(finite, pieces, 0)) / counts
        residual = pieces - means
    filled = pieces.copy()
    piece, y, x = np.nonzero(~finite & (counts > 0))
    for down, across in _DONOR_OFFSETS:
        noise = residual[piece, (y + down) % pieces.shape[1], (x + across) % pieces.shape[2]]
        filled[piece, y, x] = means[piece, y, x] + noise
        piece, y, x = (index[~np.isfinite(noise)] for index in (piece, y, x))
    return filled


def is_blank(plane: NDArray[Any]) -> bool:
    """Tell whether each channel has at most one value, as in a dropped frame."""
    for step in (max(1, plane.shape[1] // 4), 1):  # a few rows nearly always settle it
        for channel in plane[:, ::step]:
            values = np.ma.compressed(channel)
            values = values[np.isfinite(values)]
            if len(values) and (values != values[0]).any():
                return False
    return True


def without_blank_planes(section: Section, remaining: RemainingStages[Section]) -> Planes:
    """The stage that denoises a stack without its blank planes, which it returns unchanged."""
    with_data = {z: plane for z, plane in enumerate(section.planes) if not is_blank(plane)}
    results = remaining(section.with_planes(list(with_data.values()))) if with_data else []
    denoised = dict(zip(with_data, results, strict=True))
    return [denoised.get(z, np.ma.getdata(plane)) for z, plane in enumerate(section.planes)]
