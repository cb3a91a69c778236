"""Remove the offsets of rows, also where they vary slowly along the row.

The rows are averaged in short cells, and split across into octaves. In each octave, a stripe is
what the cells of a row agree on, each weighed by how flat the picture is there. What they would
agree on with the signs of every other pair of cells turned is chance and picture, and stays.
"""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Flags, Matrix

_CELL = 15  # pixels; it divides a section's margin
_STEPS = 1, 2, 4, 8, 16  # of the octaves; together they reach less far than a section's margin
# The standard deviations, in cells, over which an offset is constant: a whole row, and part of it.
_REACHES = np.inf, 2.0
# Offsets must be so many times what chance gives, over each reach: more than correlated noise does.
_PLAIN = 3.0, 2.5
# An octave may hold this many times the power of the stripes before it counts as picture. Set on
# the fitting scenes of `benchmarks/detector_faults.py`.
_TOLERANCE = 3.0
_LONE = 6  # times the usual height of a row: more than Gaussian offsets ever have
_MEDIAN_SQUARE = 0.455  # of unit Gaussian noise


def _mirrored(rows: Matrix, reach: int) -> Matrix:
    places = np.arange(-reach, len(rows) + reach) % (2 * len(rows))
    return rows[np.minimum(places, 2 * len(rows) - 1 - places)]


def _detail(rows: Matrix, step: int) -> Matrix:
    """Filter down the columns by [-1, 2, -1] / 4, with its taps `step` apart."""
    padded = _mirrored(rows, step)
    return np.asarray(rows * 0.5 - (padded[: -2 * step] + padded[2 * step :]) * 0.25)


def _rise(rows: Matrix, step: int) -> Matrix:
    """Return the difference between the rows `step` below and above."""
    padded = _mirrored(rows, step)
    return np.asarray(padded[2 * step :] - padded[: -2 * step])


def _near(rows: Matrix, reach: int) -> Matrix:
    """Average down the columns, over `reach` rows to each side."""
    sums = _mirrored(rows, reach + 1)[:-1].cumsum(axis=0)
    return np.asarray(abs(sums[2 * reach + 1 :] - sums[: -2 * reach - 1]) / (2 * reach + 1))


def _typical(squares: Matrix) -> float:
    """Return the variance that the median of some squares stands for."""
    squares = squares[:: len(squares) // 2000 | 1]
    return float(np.partition(squares, len(squares) // 2)[len(squares) // 2] / _MEDIAN_SQUARE)


def _cells(plane: Matrix) -> tuple[Matrix, Flags]:
    """Return each cell's mean, and whether it shows the detector: padding and saturation do not."""
    starts = np.arange(0, max(plane.shape[1] - _CELL // 2, 1), _CELL)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = np.add.reduceat(plane, starts, axis=1)
    means = sums / np.diff([*starts, plane.shape[1]])
    if not np.isfinite(sums).all():
        known = np.isfinite(plane)
        counts = np.add.reduceat(known, starts, axis=1, dtype=float)
        means = np.add.reduceat(np.where(known, plane, 0), starts, axis=1) / (counts + 1e-200)
        means[counts == 0] = np.nan
    shown = np.isfinite(means)
    # A constant cell that equals the next row's.
    same = (means[1:] == means[:-1]) & (abs(means - plane[:, starts]) <= 1e-12 * abs(means))[1:]
    shown[1:] &= ~same
    shown[:-1] &= ~same
    last = np.maximum.accumulate(np.where(shown, np.arange(len(means))[:, None], -1))
    return np.take_along_axis(
        np.where(shown, means, 0), np.where(last < 0, shown.argmax(0), last), 0
    ), shown


def _weights(band: Matrix, shown: Flags, step: int) -> Matrix:
    """Weigh each cell by one over what it does not share with its row."""
    squares = (band - np.sort(band)[:, band.shape[1] // 2, None]) ** 2
    typical = _MEDIAN_SQUARE * _typical(squares[shown]) + 1e-200
    return np.asarray(shown / (_near(squares, 3 * step) / typical + 1))


def _along(band: Matrix, weights: Matrix, reach: float) -> Matrix:
    """Average along the rows: [row, cell], or [row, 1] over whole ones."""
    if reach == np.inf:
        sums, totals = (each.sum(axis=1, keepdims=True) for each in (band * weights, weights))
    else:
        from scipy.ndimage import gaussian_filter1d  # slow to import

        both = np.array([band * weights, weights])
        sums, totals = gaussian_filter1d(both, reach, mode="constant", truncate=2.4)
    return np.asarray(sums / (totals + 1e-200))


def _power(agreed: Matrix, weights: Matrix) -> float:
    shown = weights > 0 if agreed.shape == weights.shape else weights.any(axis=1, keepdims=True)
    return _typical(agreed[shown] ** 2)


def _variances(means: Matrix, shown: Flags, reaches: Sequence[float]) -> list[tuple[float, float]]:
    """Return the offsets' variance over each reach, and what chance alone would give.

    Optics leave little of a picture in the finest octave, and stripes are as strong as anywhere.
    """
    band, found = _detail(means, 1), []
    weights, signs = _weights(band, shown, 1), (-1) ** (np.arange(1, band.shape[1] + 1) // 2)
    gain = float(np.sum(_detail(_impulse(), 1) ** 2))
    for reach in reaches:
        agreed, chance = (_along(each, weights, reach) for each in (band, band * signs))
        found.append((_power(agreed, weights) / gain, _power(chance, weights) / gain))
        band = band - agreed
    return found


def _impulse() -> Matrix:
    return np.eye(8 * _STEPS[-1], 1, -4 * _STEPS[-1])


def _lone_lines(means: Matrix) -> Matrix:
    """Return the heights of single rows that stand out far more than the others, all along."""
    own, above, below = means[2:-2], means[1:-3], means[3:-1]
    heights = own - (above + below) / 2
    # Against each side's own course: at an edge, one of them finds nothing.
    views = np.array([heights, own - 2 * above + means[:-4], own - 2 * below + means[4:]])
    quarter, is_lone = means.shape[1] // 4, np.zeros(len(own), bool)
    # A detector element with a wrong response errs either way, as the light changes.
    for ordered in (np.sort(views), np.sort(views * np.sign(heights))):
        height, *sides = ordered[..., means.shape[1] // 2]
        low, high = ordered[0][:, [quarter, -1 - quarter]].T
        is_lone |= (
            (low * high > 0)
            & (height**2 > _LONE**2 * _typical(height**2))
            & (abs(sides - height) < 0.4 * abs(height)).all(axis=0)
        )
    lines = np.zeros(means.shape)
    lines[2:-2][is_lone] = heights[is_lone]
    return lines


def _offsets(means: Matrix, shown: Flags, octaves: int) -> Matrix:
    offsets = np.zeros(means.shape) + _lone_lines(means)
    means, impulse = means - offsets, _impulse()
    reaches = [reach for reach in _REACHES if reach == np.inf or 4 * reach < means.shape[1]]
    found = [
        (reach, variance - chance)
        for reach, (variance, chance) in zip(
            reaches, _variances(means, shown, reaches), strict=True
        )
        if variance > _PLAIN[reach < np.inf] * chance
    ]
    for step in _STEPS[:octaves] if found else ():
        band, response = _detail(means, step), _detail(impulse, step)
        means, impulse = means - band, impulse - response
        weights = _weights(band, shown, step)
        rises = _rise(means, 2 * step) ** 2 / np.sum(_rise(impulse, 2 * step) ** 2)
        for reach, variance in found:
            agreed, stripes = _along(band, weights, reach), variance * np.sum(response**2)
            usual = max(_power(agreed, weights), stripes)
            # An edge is far stronger than the stripes around it, at the next scale too, and stays.
            excess = np.minimum(_near(agreed**2, 2 * step) / usual, _near(rises, step) / variance)
            offsets += agreed * (stripes / usual) / np.maximum(excess / _TOLERANCE, 1) ** 2
            band = band - agreed
    return np.asarray(offsets * shown)


def _is_large_enough(plane: Matrix) -> bool:
    return len(plane) >= 16 and plane.shape[1] >= 2 * _CELL


def _remove_rows(plane: Matrix, octaves: int) -> None:
    if not _is_large_enough(plane):
        return
    means, shown = _cells(plane)
    if not shown.any():
        return
    offsets = _offsets(means, shown, octaves)
    if not offsets.any():
        return
    position = np.clip((np.arange(plane.shape[1]) + 0.5) / _CELL - 0.5, 0, means.shape[1] - 1)
    before = position.astype(np.intp)
    change = offsets[:, :1]
    if np.ptp(offsets, axis=1).any() or not shown.all():
        change = offsets[:, before]
        change += np.diff(offsets, append=offsets[:, -1:])[:, before] * (position - before)
    if not shown.all():  # padding and saturation keep their value, also in a cell's part
        values, counts = np.unique(
            plane[:, : means.shape[1] * _CELL : _CELL][~shown], return_counts=True
        )
        change[np.isin(plane, values[np.argsort(counts)[-2:]])] = 0
    plane -= change


def remove_stripes(plane: Matrix, stripes: str, octaves: int = len(_STEPS)) -> None:
    """Mend a plane in place. Its missing pixels are not finite."""
    if stripes != "columns":
        _remove_rows(plane, octaves)
    if stripes != "rows":
        _remove_rows(plane.T, octaves)


def row_stripes(plane: Matrix) -> tuple[float, float]:
    """Return the variance of whole rows' offsets, and what chance alone would give."""
    if not _is_large_enough(plane):
        return 0.0, 0.0
    means, shown = _cells(plane)
    if not shown.any():
        return 0.0, 0.0
    return _variances(means, shown, [np.inf])[0]
