"""What tells correlated noise from texture, in the flattest blocks of a plane."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Matrix
from ..._noise import ACROSS, DCT, DOWN, RADIUS, SIDE, bands
from .flat_blocks import FLAT, FLATTEST, FlatBlocks, flat_mean

_RADIUS = RADIUS[1:]
# Averages each coefficient with those around it; further out, more of them look alike.
_DISTANCES = np.hypot(DOWN[1:, None] - DOWN[1:], ACROSS[1:, None] - ACROSS[1:])
_AROUND = np.exp(-0.5 * (_DISTANCES / (0.5 + 0.2 * _RADIUS[:, None])) ** 2)
_AROUND /= _AROUND.sum(axis=1, keepdims=True)
# These act on a block's spectrum: central differences, and the polynomials of each degree.
_SLOPE, _INNER = DCT @ (np.eye(SIDE, k=1) - np.eye(SIDE, k=-1))[:, 1:-1], DCT[:, 1:-1]
_POLYNOMIALS = DCT @ np.linalg.qr(np.vander(np.linspace(-1, 1, SIDE), increasing=True))[0]
_BARE = 1.25, 1.7  # `picture` of smoothed noise, and of the plainest scenes of the benchmark
_MOST_BLOCKS = 1000  # enough to know each sign to a few percent


class Evidence(NamedTuple):
    """The signs of texture, each about 0 to 1, in the order of `own_spectrum.py`'s weights."""

    #: Whether the flattest blocks are texture at all; the last axis holds the signs.
    against: Matrix
    #: How much texture is mixed with their noise, for each coefficient but the mean.
    admixture: Matrix


def _peakedness(spectra: Matrix, weights: Matrix, band: Matrix) -> float:
    """Return by how much the mean magnitude falls short of a Gaussian's; texture is sparse."""
    magnitudes, powers = (flat_mean(each, weights)[1:] for each in (abs(spectra), spectra**2))
    gaussian = np.sqrt(2 / np.pi * (powers + 1e-200)) * (1 + 0.25 * (weights[0] @ weights[0]))
    return float(band @ (1 - magnitudes / gaussian))


def _orientations(spectra: Matrix) -> Matrix:
    """Return [2, block]: how much the slopes favour an axis, and how much a diagonal."""
    squares = spectra.reshape(-1, SIDE, SIDE)
    down, across = _SLOPE.T @ squares @ _INNER, _INNER.T @ squares @ _SLOPE
    pairs = (down, down), (across, across), (down, across)
    yy, xx, xy = (np.einsum("bij,bij->b", *pair) for pair in pairs)
    return np.asarray(np.array([xx - yy, 2 * xy]) / (xx + yy + 1e-200))


def _persistence(flat: FlatBlocks) -> float:
    """Return the correlation of flat blocks' orientations with their neighbours': 0 in noise.

    A scan direction can favour an axis everywhere, so that part does not count.
    """
    weights = flat.weights(FLAT)[0] * np.roll(flat.blocks.usable.ravel(), -1)
    picked = np.argsort(-weights, kind="stable")[: min(_MOST_BLOCKS, len(weights) // 2)]
    weights = weights[picked] / (weights[picked].sum() + 1e-200)
    spectra = flat.blocks.spectra.reshape(-1, SIDE**2)
    own, beside = (_orientations(spectra[(picked + step) % len(spectra)]) for step in (0, 1))
    for each in (own, beside):
        each[0] -= weights @ each[0]
    return float(weights @ (own * beside).sum(0) / (weights @ (own * own).sum(0) + 1e-200))


def _floor(spectra: Matrix, weights: Matrix, variance: float, rounding: float) -> list[float]:
    """Look at the finest detail, by polynomials: the DCT leaks coarse detail into it.

    A white floor that rounding does not explain was added last, and so is the noise. Filtered
    noise has none, and falls deeper than any texture stands above its noise.
    """
    degrees = _POLYNOMIALS.T @ spectra.reshape(-1, SIDE, SIDE) @ _POLYNOMIALS
    powers = flat_mean(degrees.reshape(-1, SIDE**2) ** 2, weights).reshape(SIDE, SIDE) + 1e-200
    finest = powers[5:, 5:].mean()
    along_axes = np.sqrt(powers[5:, 1:4].mean()) * np.sqrt(powers[1:4, 5:].mean())
    unexplained = max(finest - 1.5 * rounding, 1e-9 * variance)
    level = (1 - np.tanh(abs(np.log(along_axes / finest)))) * min(unexplained / finest, 1)
    return [level, np.clip(np.log(variance / unexplained) / 8, 0, 1)]


def _knee(spectrum: Matrix) -> float:
    """Filters cut the highest frequencies off sharply. Texture fades ever more slowly."""
    rings = [(low <= RADIUS) & (high > RADIUS) for low, high in ((3, 5), (6, 7.5), (8.4, 10))]
    middle, high, corner = (np.log(spectrum[ring].mean()) for ring in rings)
    return float(np.tanh(max(high - corner - abs(middle - high), 0)))


def _steepening(spectrum: Matrix) -> Matrix:
    """Noise levels off towards the lowest frequency. Shading and blurred edges do not."""
    rings = [[1, 8], [2, 9, 16], [3, 10, 17, 24]]
    lowest, second, third = (np.log(spectrum[ring].mean()) for ring in rings)
    return np.asarray(np.clip(lowest - second - 0.7 * (second - third), 0, 2) * (_RADIUS == 1))


def gather_evidence(flat: FlatBlocks) -> Evidence:
    spectrum, weights = flat.spectrum, flat.weights(FLATTEST)
    picked = np.argsort(-weights.sum(axis=0), kind="stable")[
        : min(_MOST_BLOCKS, flat.count // 3 + 24)
    ]
    weights = weights[:, picked] / weights[:, picked].sum(axis=1, keepdims=True)
    spectra = flat.blocks.spectra.reshape(-1, SIDE**2)[picked]

    variance = spectrum[1:].mean()
    share = flat.share
    lower_bands = bands(spectrum)[1:, :2].mean(axis=1) * spectrum[1:]
    # What chance would give either sign does not count.
    chance = flat.picked**-0.5
    peaked = np.tanh(max(10 * _peakedness(spectra, weights, lower_bands) - 0.7 * chance, 0))
    oriented = np.tanh(max(5 * _persistence(flat) - 1.5 * chance, 0))
    # Where the step between values is as large as the noise, they are counts, and not rounded.
    rounding = min(flat.blocks.rounding * (weights[0] @ np.ones(len(picked))), 0.05 * variance)
    against = [1, share, peaked, peaked * share, oriented * share]
    level, depth = _floor(spectra, weights, variance, rounding)
    against += [level * np.tanh(4 * abs(np.log(variance / flat.white))), depth, _knee(spectrum)]
    # A grain that is all there is to see, and stands high above a floor, is the picture.
    bare = np.interp(flat.picture, _BARE, [1, 0])
    against.append(
        bare * min(2 - 2 * depth, 1) * np.tanh(max(np.log(variance / flat.white / 8), 0))
    )
    # Noise is as strong in the next flattest blocks. Texture is stronger, and it has reached the
    # flattest ones too as far as these are peaked.
    rise = np.tanh(_AROUND @ flat.rise).clip(0)
    rise *= 0.05 + 0.95 * np.sqrt(peaked)
    return Evidence(np.array(against), np.column_stack([rise * share, _steepening(spectrum)]))


def steadied(flat: FlatBlocks) -> Matrix:
    """Return the flattest blocks' spectrum, less the scatter that more blocks show to be chance."""
    chance = 2 * (2 / flat.picked) ** 0.5
    scatter = np.clip(flat.rise - _AROUND @ flat.rise, -chance, chance)
    return np.asarray(flat.spectrum * np.exp(np.r_[0, scatter * (_RADIUS > 1)]))
