"""Statistics of patches for the network's features. The layout is [y, x, patch], for speed."""

import math

import numpy as np

from .._arrays import Floats, Matrix
from .._noise import BLOCK_SIDE, COLUMN_FREQUENCY, DCT, RADIUS, ROW_FREQUENCY, dct_matrix
from .patches import CELL_WIDTHS, PATCH

#: The orders of the finite differences, along both axes, that isolate the finest detail. Higher
#: orders let less of a blurred signal through, but give fewer independent values.
ORDERS = 1, 3, 7
#: A batch of this many patches stays in the CPU's cache, and is too small for BLAS to use threads.
PATCHES_AT_ONCE = 256
_RING = np.maximum(ROW_FREQUENCY, COLUMN_FREQUENCY)
_BANDS = np.array(
    [
        (_RING >= 1) & (_RING <= 2),
        (_RING >= 3) & (_RING <= 4),
        _RING >= 5,
        (ROW_FREQUENCY <= 1) & (COLUMN_FREQUENCY >= 2),
        (COLUMN_FREQUENCY <= 1) & (ROW_FREQUENCY >= 2),
    ]
).T
#: [coefficient, band]: weights that average the DCT coefficients of five bands. The bands are the
#: low, middle and high frequencies, and the frequencies that lie along x and along y.
BANDS = (_BANDS / _BANDS.sum(axis=0)).astype(np.float32)
# Takes the DCT of three overlapping blocks along one axis of a patch.
_FORWARD = np.vstack([DCT @ np.eye(BLOCK_SIDE, PATCH, at) for at in (0, 4, 8)]).astype(np.float32)
# Rebuilds the patch along that axis from the outer two blocks.
_BACKWARD = np.kron([[1, 0, 0], [0, 0, 1]], DCT.T).astype(np.float32)
# The DCT of a patch under a Hann window, which keeps a strong wave from leaking to all frequencies.
_WINDOWED = dct_matrix(PATCH) * np.sin(np.pi * (np.arange(PATCH) + 0.5) / PATCH) ** 2
_WINDOWED = (_WINDOWED / np.linalg.norm(_WINDOWED, axis=1, keepdims=True)).astype(np.float32)
# [coefficient, octave]: weights that average the upper two octaves of a block's DCT. The lower one
# leaves out the waves along one axis, into which a slope leaks.
_OCTAVES = np.array(
    [(RADIUS >= 4) & (RADIUS < 8), (RADIUS >= 2) & (RADIUS < 4) & (_RING < RADIUS)]
).T
_OCTAVES = _OCTAVES / _OCTAVES.sum(axis=0)
_QUARTILES = np.array([[0.102], [0.455], [1.323]], np.float32)  # of a squared Gaussian
_LIMIT = 1e7  # values are clipped to this, so that their fourth powers fit in float32


def centred(pixels: Matrix, scale: float) -> Floats:
    """Subtract the means of [patch, y, x], divide by `scale`, and transpose to [y, x, patch]."""
    values = pixels - pixels.mean(axis=(1, 2), keepdims=True)
    values *= 1 / scale
    clipped = np.clip(values, -_LIMIT, _LIMIT, out=np.empty(values.shape, np.float32))
    return np.ascontiguousarray(clipped.transpose(1, 2, 0))


def separable(matrix: Floats, patches: Floats) -> Floats:
    """Apply `matrix` along y and along x."""
    return matrix @ (matrix @ patches.swapaxes(0, 1)).swapaxes(0, 1)


def difference_matrix(order: int) -> Floats:
    """Return the matrix of finite differences of this order along a patch. Rows have unit norm."""
    rows = np.diff(np.eye(PATCH), order, axis=0)
    return np.asarray(rows / np.linalg.norm(rows[0]), np.float32)


DIFFERENCES = [difference_matrix(order) for order in ORDERS]


def block_coefficients(patches: Floats) -> Floats:
    """Return [down, v, across, u, patch]: the DCTs of each patch's 3 x 3 overlapping blocks."""
    return separable(_FORWARD, patches).reshape(3, BLOCK_SIDE, 3, BLOCK_SIDE, -1)


def block_powers(coefficients: Floats) -> Floats:
    """Return [coefficient, patch]: the mean square over each patch's nine blocks."""
    return np.asarray(
        np.einsum("avbup,avbup->vup", coefficients, coefficients).reshape(BLOCK_SIDE**2, -1) / 9
    )


def mean_product(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("yxp,yxp->p", first, second) / math.prod(first.shape[:2]))


def _diagonal_detail(patches: Floats) -> Floats:
    rows = patches[1:] - patches[:-1]
    return rows[:, 1:] - rows[:, :-1]


def quartiles(patches: Floats) -> Floats:
    """Estimate the variance from each quartile of the squared diagonal differences.

    Unlike the mean, the quartiles are barely moved by edges.
    """
    squares = np.square(_diagonal_detail(patches)).reshape(-1, patches.shape[2]).T.copy()
    squares.sort()
    # A patch has 225 differences, and each has four times the variance of a pixel.
    return np.asarray(squares[:, [56, 112, 168]].T / (4 * _QUARTILES))


def floor(batches: list[Floats], tiny: float) -> Floats:
    """Return each patch's power in the quietest sixteenth of the frequencies, and in a quarter.

    These lie between a pattern's lines, or beyond what the lens passes. Every other patch chooses
    them for the rest, so that chance has no say.
    """
    powers = np.hstack([np.square(separable(_WINDOWED, b)).reshape(PATCH**2, -1) for b in batches])
    floors = np.empty((2, powers.shape[1]), np.float32)
    for half in (0, 1):
        order = np.argsort(np.log(powers[:, 1 - half :: 2] + tiny).sum(axis=1), kind="stable")
        floors[:, half::2] = [powers[order[:count], half::2].mean(axis=0) for count in (16, 64)]
    return floors


def histogram(patches: Floats, tiny: float) -> list[Floats]:
    """Describe each patch's values. Where photons are few, most lie in a narrow, dark peak."""
    values = patches[::2].reshape(-1, patches.shape[2]).T.copy()
    values.sort()
    gaps = np.diff(values[:, [0, 8, 32, 64, 96, 120, 127]]).T
    sigmas = np.sqrt(mean_product(patches, patches) + tiny)
    return [*(np.log(gaps / sigmas + 0.02) / 2), *_moments(patches, tiny)]


def coarse_powers(surroundings: Matrix) -> Matrix:
    """Return [band, patch]: the spectral density in two octaves, for each width of the cells."""
    cells = np.clip(surroundings - surroundings[..., :1, :1], -_LIMIT, _LIMIT)
    powers = np.square(DCT @ cells @ DCT.T).reshape(*cells.shape[:2], -1)
    densities = np.einsum("pwk,ko,w->wop", powers, _OCTAVES, np.square(CELL_WIDTHS))
    return np.asarray(densities.reshape(-1, len(cells)))


def _moments(values: Floats, tiny: float) -> list[Floats]:
    """Return skew and kurtosis: noise is nearly Gaussian, and structure rarely is."""
    squares, variance = values * values, mean_product(values, values) + tiny
    squares *= 1 / variance
    skew = mean_product(squares, values) / np.sqrt(variance)
    return [np.arcsinh(2 * skew), np.log(mean_product(squares, squares) / 3 + 0.01)]


def stationarity(coefficients: Floats, powers: Floats) -> list[Floats]:
    """Measure how far each patch is from stationary Gaussian noise with these powers."""
    whitening = (
        np.r_[0, powers[1:] ** -0.5].astype(np.float32).reshape(BLOCK_SIDE, 1, BLOCK_SIDE, 1)
    )
    whitened = np.clip(coefficients * whitening, -_LIMIT, _LIMIT)
    blocks = np.square(whitened.swapaxes(1, 2), order="C").reshape(9, BLOCK_SIDE**2, -1)
    bands = np.log(BANDS.T @ blocks + 1e-3)
    middle = bands.mean(axis=0)
    spreads = bands.std(axis=0), (bands.max(axis=0) - middle) / 2, (middle - bands.min(axis=0)) / 2
    pixels = separable(_BACKWARD, whitened.reshape(3 * BLOCK_SIDE, 3 * BLOCK_SIDE, -1))
    return [*np.vstack(spreads), *_moments(pixels, 1e-6)]


def structure(patches: Floats, tiny: float) -> list[Floats]:
    """Return, at three scales, the gradient's anisotropy and the Laplacian's skew and kurtosis."""
    features = []
    for lag in (1, 2, 4):
        falling, rising = (
            patches[lag:, lag:] - patches[:-lag, :-lag],
            patches[lag:, :-lag] - patches[:-lag, lag:],
        )
        first, second = (mean_product(slope, slope) + tiny for slope in (falling, rising))
        along_axes = mean_product(falling, rising) / np.sqrt(first) / np.sqrt(second)
        laplacian = (
            falling[:-lag, :-lag] - falling[lag:, lag:] + rising[:-lag, lag:] - rising[lag:, :-lag]
        )
        features += [abs(np.log(first / second)), 2 * along_axes, *_moments(laplacian, tiny)]
    return features


def fine_detail(patches: Floats, signals: Floats, tiny: float) -> tuple[list[Floats], list[Floats]]:
    """Return the powers of the finest detail, and how they depend on `signals` within a patch."""
    rows = signals[1:] + signals[:-1]
    signal = (rows[:, 1:] + rows[:, :-1]) / 4
    powers, dependence = list[Floats](), list[Floats]()
    for order, matrix in zip(ORDERS, DIFFERENCES, strict=True):
        detail = separable(matrix, patches)
        local_signal = signal[order // 2 :, order // 2 :][: len(matrix), : len(matrix)]
        local_signal = local_signal - local_signal.mean(axis=(0, 1))
        power, spread = (mean_product(values, values) + tiny for values in (detail, local_signal))
        correlation = mean_product(detail * detail, local_signal) / power / np.sqrt(spread)
        powers.append(power)
        dependence += [np.arcsinh(2 * correlation), np.asarray(np.log(spread / power) / 4)]
    along_one_axis = DIFFERENCES[-1] @ patches.swapaxes(0, 1), DIFFERENCES[-1] @ patches
    return powers + [mean_product(values, values) + tiny for values in along_one_axis], dependence
