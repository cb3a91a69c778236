"""Remove stripes: offsets of rows or columns, which may vary slowly along them.

Each row is averaged in short cells, and an à trous wavelet transform down the columns splits the
cells into octaves. In each octave, a stripe is the mean of a row's cells, weighted by how flat the
image is there. The same mean with every other pair of cells negated shows what noise and structure
give by chance, and stripes are removed only if they clearly exceed that. Columns are treated as the
rows of the transposed plane.
"""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Flags, Matrix

_CELL = 15  # a cell's length in pixels; it divides the overlap between the image's sections
# The spacing of the filter's taps in each octave. All octaves together reach no further than the
# overlap between sections.
_STEPS = 1, 2, 4, 8, 16
# The widths over which a row is averaged, as standard deviations in cells: the whole row, for
# constant offsets, and a part of it, for offsets that vary.
_WIDTHS = np.inf, 2.0
# For each width, the offsets' variance must be this many times what chance gives. Correlated noise
# stays under these ratios.
_OVER_CHANCE = 3.0, 2.5
# Few rows show those variances only roughly. Over the root of their number, this is four standard
# errors of the ratio's logarithm.
_FEW_ROWS = 15
# Locally, an octave may hold this many times the power of the stripes before it counts as image
# structure. Tuned on the fitting scenes of `benchmarks/detector_faults.py`.
_TOLERANCE = 3.0
_OUTLIER_SIGMAS = 6  # a row that stands out from the other rows by more is mended on its own
_MEDIAN_SQUARE = 0.455  # the median of the square of a standard normal variable


def _mirrored(rows: Matrix, reach: int) -> Matrix:
    """Pad by `reach` rows above and below, by reflection."""
    places = np.arange(-reach, len(rows) + reach) % (2 * len(rows))
    return rows[np.minimum(places, 2 * len(rows) - 1 - places)]


def _detail(rows: Matrix, step: int) -> Matrix:
    """Filter down the columns by [-1, 2, -1] / 4, with its taps `step` apart."""
    padded = _mirrored(rows, step)
    return np.asarray(rows * 0.5 - (padded[: -2 * step] + padded[2 * step :]) * 0.25)


def _gradient(rows: Matrix, step: int) -> Matrix:
    """Return the difference between the rows `step` below and above."""
    padded = _mirrored(rows, step)
    return np.asarray(padded[2 * step :] - padded[: -2 * step])


def _running_mean(rows: Matrix, reach: int) -> Matrix:
    """Average down the columns, over `reach` rows to each side."""
    sums = _mirrored(rows, reach + 1)[:-1].cumsum(axis=0)
    return np.asarray(abs(sums[2 * reach + 1 :] - sums[: -2 * reach - 1]) / (2 * reach + 1))


def _robust_variance(squares: Matrix) -> float:
    """Estimate a Gaussian's variance from the median of its squared samples."""
    squares = squares[:: len(squares) // 2000 | 1]
    return float(np.partition(squares, len(squares) // 2)[len(squares) // 2] / _MEDIAN_SQUARE)


def _cell_means(plane: Matrix) -> tuple[Matrix, Flags]:
    """Return each cell's mean, and whether it is usable: not missing, padding or saturated."""
    starts = np.arange(0, max(plane.shape[1] - _CELL // 2, 1), _CELL)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = np.add.reduceat(plane, starts, axis=1)
    means = sums / np.diff([*starts, plane.shape[1]])
    if not np.isfinite(sums).all():
        is_finite = np.isfinite(plane)
        counts = np.add.reduceat(is_finite, starts, axis=1, dtype=float)
        means = np.add.reduceat(np.where(is_finite, plane, 0), starts, axis=1) / (counts + 1e-200)
        means[counts == 0] = np.nan
    usable = np.isfinite(means)
    # Padding and saturation show as a constant cell that equals the one in the next row.
    same = (means[1:] == means[:-1]) & (abs(means - plane[:, starts]) <= 1e-12 * abs(means))[1:]
    usable[1:] &= ~same
    usable[:-1] &= ~same
    # An unusable cell takes the mean of the nearest usable cell above it, or else below it.
    last = np.maximum.accumulate(np.where(usable, np.arange(len(means))[:, None], -1))
    return np.take_along_axis(
        np.where(usable, means, 0), np.where(last < 0, usable.argmax(0), last), 0
    ), usable


def _weights(band: Matrix, usable: Flags, step: int) -> Matrix:
    """Return weights that are low where cells vary about their row's median, as structure does."""
    squares = (band - np.sort(band)[:, band.shape[1] // 2, None]) ** 2
    typical = _MEDIAN_SQUARE * _robust_variance(squares[usable]) + 1e-200
    return np.asarray(usable / (_running_mean(squares, 3 * step) / typical + 1))


def _row_means(band: Matrix, weights: Matrix, width: float) -> Matrix:
    """Average along the rows. The result is [row, cell], or [row, 1] for an infinite width."""
    if width == np.inf:
        sums, totals = (terms.sum(axis=1, keepdims=True) for terms in (band * weights, weights))
    else:
        from scipy.ndimage import gaussian_filter1d  # slow to import

        stacked = np.array([band * weights, weights])
        sums, totals = gaussian_filter1d(stacked, width, mode="constant", truncate=2.4)
    return np.asarray(sums / (totals + 1e-200))


def _power(row_means: Matrix, weights: Matrix) -> float:
    """Return the robust variance of the row means that have any weight."""
    usable = weights > 0 if row_means.shape == weights.shape else weights.any(axis=1, keepdims=True)
    return _robust_variance(row_means[usable] ** 2)


def _variances(means: Matrix, usable: Flags, widths: Sequence[float]) -> list[tuple[float, float]]:
    """Return the offsets' variance for each width, and what chance alone would give.

    Both are measured in the finest octave, where optics leave little structure, and stripes are as
    strong as in any other octave.
    """
    band, variances = _detail(means, 1), []
    weights, signs = _weights(band, usable, 1), (-1) ** (np.arange(1, band.shape[1] + 1) // 2)
    gain = float(np.sum(_detail(_impulse(), 1) ** 2))
    for width in widths:
        row_means, chance = (_row_means(cells, weights, width) for cells in (band, band * signs))
        variances.append((_power(row_means, weights) / gain, _power(chance, weights) / gain))
        band = band - row_means
    return variances


def _impulse() -> Matrix:
    """Return a column that holds a single 1, to measure each filter's gain for white noise."""
    return np.eye(8 * _STEPS[-1], 1, -4 * _STEPS[-1])


def _outlier_rows(means: Matrix) -> Matrix:
    """Return the offsets of single rows that stand out far more than the others, all along x."""
    centre, above, below = means[2:-2], means[1:-3], means[3:-1]
    heights = centre - (above + below) / 2
    # Also compare with an extrapolation from each side: at an edge, one of the two finds nothing.
    estimates = np.array([heights, centre - 2 * above + means[:-4], centre - 2 * below + means[4:]])
    quarter, is_outlier = means.shape[1] // 4, np.zeros(len(centre), bool)
    # Also try magnitudes: a faulty detector element can err either way, as the light changes.
    for ordered in (np.sort(estimates), np.sort(estimates * np.sign(heights))):
        height, *sides = ordered[..., means.shape[1] // 2]
        low, high = ordered[0][:, [quarter, -1 - quarter]].T
        is_outlier |= (
            (low * high > 0)
            & (height**2 > _OUTLIER_SIGMAS**2 * _robust_variance(height**2))
            & (abs(sides - height) < 0.4 * abs(height)).all(axis=0)
        )
    lines = np.zeros(means.shape)
    lines[2:-2][is_outlier] = heights[is_outlier]
    return lines


def _offsets(means: Matrix, usable: Flags, octaves: int) -> Matrix:
    """Return the stripes' offset in each cell [row, cell], from the cells' `means`."""
    offsets = np.zeros(means.shape) + _outlier_rows(means)
    means, impulse = means - offsets, _impulse()
    widths = [width for width in _WIDTHS if width == np.inf or 4 * width < means.shape[1]]
    by_luck = np.exp(_FEW_ROWS / len(means) ** 0.5)
    significant = [
        (width, variance - chance)
        for width, (variance, chance) in zip(widths, _variances(means, usable, widths), strict=True)
        if variance > max(_OVER_CHANCE[width < np.inf], by_luck) * chance
    ]
    for step in _STEPS[:octaves] if significant else ():
        band, response = _detail(means, step), _detail(impulse, step)
        means, impulse = means - band, impulse - response
        weights = _weights(band, usable, step)
        gradients = _gradient(means, 2 * step) ** 2 / np.sum(_gradient(impulse, 2 * step) ** 2)
        for width, variance in significant:
            row_means, expected = (_row_means(band, weights, width), variance * np.sum(response**2))
            power = max(_power(row_means, weights), expected)
            # An edge is far stronger than the stripes around it, at the next scale too, and stays.
            excess = np.minimum(
                _running_mean(row_means**2, 2 * step) / power,
                _running_mean(gradients, step) / variance,
            )
            offsets += row_means * (expected / power) / np.maximum(excess / _TOLERANCE, 1) ** 2
            band = band - row_means
    return np.asarray(offsets * usable)


def _is_large_enough(plane: Matrix) -> bool:
    return len(plane) >= 16 and plane.shape[1] >= 2 * _CELL


def _remove_row_offsets(plane: Matrix, octaves: int) -> None:
    if not _is_large_enough(plane):
        return
    means, usable = _cell_means(plane)
    if not usable.any():
        return
    offsets = _offsets(means, usable, octaves)
    if not offsets.any():
        return
    # Interpolate the offsets between the cells' centres, unless each row has only one value.
    position = np.clip((np.arange(plane.shape[1]) + 0.5) / _CELL - 0.5, 0, means.shape[1] - 1)
    before = position.astype(np.intp)
    change = offsets[:, :1]
    if np.ptp(offsets, axis=1).any() or not usable.all():
        change = offsets[:, before]
        change += np.diff(offsets, append=offsets[:, -1:])[:, before] * (position - before)
    if not usable.all():  # padding and saturation keep their value, even in part of a cell
        # They are recognised as the two commonest values in the unusable cells.
        values, counts = np.unique(
            plane[:, : means.shape[1] * _CELL : _CELL][~usable], return_counts=True
        )
        change[np.isin(plane, values[np.argsort(counts)[-2:]])] = 0
    plane -= change


def remove_stripes(plane: Matrix, stripes: str, octaves: int = len(_STEPS)) -> None:
    """Remove the stripes along "rows", "columns" or "both", in place. Missing pixels are NaN."""
    if stripes != "columns":
        _remove_row_offsets(plane, octaves)
    if stripes != "rows":
        _remove_row_offsets(plane.T, octaves)


def row_stripes(plane: Matrix) -> tuple[float, float]:
    """Return the variance of whole rows' offsets, and what chance alone would give."""
    if not _is_large_enough(plane):
        return 0.0, 0.0
    means, usable = _cell_means(plane)
    if not usable.any():
        return 0.0, 0.0
    return _variances(means, usable, [np.inf])[0]
