"""Recognise a mosaic of colour filters, and denoise the sub-planes of a Bayer mosaic separately.

A site is one position in the repeating pattern, and a sub-plane holds all the pixels of one site.
`pieces` are crops (piece, y, x) of one channel.
"""

from itertools import product
from typing import Any

import numpy as np

from .._arrays import Floats, Matrix
from .._noise import FEW_BLOCKS
from .._noise_network import Patches
from .._section import Planes, Section
from .stage import RemainingStages

_LONGEST_PERIOD = 6  # pixels, as in X-Trans
_SEARCHED_PIXELS = 1 << 16  # about this many are searched for a period
# A period must explain this share of the variance of the finest detail. Less does no harm.
_LEAST_SHARE = 0.04
_NEARLY_ALL = 0.75  # a period will do if it explains this fraction of what a longer one explains
_SQUARE = 16  # pixels along a side of the squares that are tested for a Bayer pattern
# Three waves of unit length: a constant, the Nyquist frequency, and the frequency next to that.
# A Hann window keeps the image's gradients from leaking into the last two.
_PHASES = np.pi * (np.arange(_SQUARE) + 0.5) / _SQUARE
_WAVES = (
    np.array(
        [
            np.ones(_SQUARE),
            *(-1) ** np.arange(_SQUARE) * np.array([np.ones(_SQUARE), np.cos(_PHASES)]),
        ]
    )
    * np.sin(_PHASES) ** 2
)
_WAVES /= np.linalg.norm(_WAVES, axis=1, keepdims=True)
# A Bayer pattern must pass both of these limits. A fainter one does no harm.
# Its amplitude over that of the next frequency. Under noise, the pattern is then sigma / 3 high.
_OVER_NEXT_FREQUENCY = 3
# Its amplitude over the range of a square's values. The pattern is then 1 / 40 of that range high.
_OVER_RANGE = 0.25


def _is_bayer(pieces: Matrix) -> bool:
    """Look for a 2 x 2 pattern that keeps its sign over whole squares, as texture does not.

    Lines that alternate along one axis alone are interlacing or stripes, and do not count.
    """
    count, height, width = pieces.shape
    down, across = (min(side // _SQUARE, 12 if count == 1 else 8) for side in (height, width))
    if count * down * across < FEW_BLOCKS // 3:
        return False
    # The pixel indices of squares that are spread evenly over a piece. Up to four pieces are used.
    rows, columns = (
        (np.arange(number)[:, None] * (side // _SQUARE) // number * _SQUARE + np.arange(_SQUARE))
        for number, side in ((down, height), (across, width))
    )
    squares = pieces[:: -(-count // 4), rows.reshape(-1, 1), columns.ravel()].reshape(
        -1, down, _SQUARE, across, _SQUARE
    )
    ranges = np.ptp(squares, axis=(2, 4)).ravel()
    varies = np.isfinite(ranges) & (ranges > 0)
    if varies.sum() < FEW_BLOCKS // 3:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.einsum("jx,pidax->ijpda", _WAVES, np.einsum("iy,pdyax->pidax", _WAVES, squares))
    # [wave along y, wave along x]: the upper quartile over the squares, relative to their ranges.
    amplitudes = np.quantile(
        abs(sums.reshape(3, 3, -1)[..., varies]) / ranges[varies], 0.75, axis=2
    )

    def stands_out(pattern: tuple[int, int], beside: tuple[int, int]) -> bool:
        return bool(
            amplitudes[pattern] > max(_OVER_NEXT_FREQUENCY * amplitudes[beside], _OVER_RANGE)
        )

    # Either a chessboard, or both alternating rows and alternating columns.
    return stands_out((1, 1), (2, 2)) or (stands_out((1, 0), (2, 0)) and stands_out((0, 1), (0, 2)))


def _repeating_share(signs: Floats, nonzero: float, period: int) -> float:
    """Return the share of the variance of `signs` (piece, y, x) that repeats with this period.

    `nonzero` is the share of the signs that are not zero.
    """
    down, across = (side // period for side in signs.shape[1:])
    if down * across < 4:
        return 0.0
    whole = signs[:, : down * period, : across * period]
    rows = whole.reshape(len(signs), down, period, -1).sum(axis=1)
    sums = rows.reshape(len(signs), period, across, period).sum(axis=2)
    count = nonzero * whole.size + 1
    chance = count * (1 + 20 / period / len(signs) ** 0.5)  # for random signs, with a margin
    return float((np.square(sums).sum() - chance) / (count * down * across))


def longest_multiple(period: int) -> int:
    """Return the longest multiple of `period` up to `_LONGEST_PERIOD`; Bayer's 2 stays 2.

    A mosaic may show a fraction of its period: X-Trans repeats green after 3 pixels, but all its
    colours only after 6.
    """
    return period if period == 2 else period * (_LONGEST_PERIOD // period)


def mosaic_period(pieces: Matrix) -> int | None:
    """Return the side of the mosaic's repeating square in pixels, or None if there is no mosaic."""
    subset = pieces[:: -(-len(pieces) // 4)]
    top = max(subset.shape[1] - max(_SEARCHED_PIXELS // subset[:, 0].size, 60), 0) // 2
    with np.errstate(over="ignore", invalid="ignore"):
        # Only the signs of the finest detail are used, so that strong edges do not dominate.
        differences = np.diff(np.diff(subset[:, top : subset.shape[1] - top], axis=1), axis=2)
        signs = (differences > 0).astype(np.float32) - (differences < 0)
    nonzero = float(np.mean(signs != 0))
    shares = {
        period: _repeating_share(signs, nonzero, period) for period in range(2, _LONGEST_PERIOD + 1)
    }
    period, most = 2, max(shares.values())
    if most > _LEAST_SHARE:
        period = next(side for side, share in shares.items() if share >= _NEARLY_ALL * most)
    if period == 2 and not _is_bayer(pieces):
        return None
    period = longest_multiple(period)
    # A periodic specimen can have harmonics at this period, but a longer one explains it better.
    longer = max(_repeating_share(signs, nonzero, times * period) for times in range(2, 7))
    return None if _NEARLY_ALL * longer > max(shares[period], _LEAST_SHARE / 4) else period


def sub_planes(pieces: Matrix) -> Matrix:
    """Split each piece of a Bayer mosaic into four, one for each site of the 2 x 2 pattern."""
    count, height, width = pieces.shape
    pairs = pieces[:, : height // 2 * 2, : width // 2 * 2].reshape(count, -1, 2, width // 2, 2)
    return pairs.transpose(0, 2, 4, 1, 3).reshape(4 * count, height // 2, width // 2)


def without_pattern(patches: Patches, period: int) -> Patches:
    """Remove a mosaic from each patch, by regressing each site's pixels on the local brightness."""
    pixels = patches.pixels
    side = pixels.shape[1]
    positions = np.arange(side)
    starts = np.clip(positions - period // 2, 0, side - period)[:, None]
    # Matrices that average along one axis: over one period, and over the pixels of one site.
    box = ((positions >= starts) & (positions < starts + period)) / period
    site_mean = 1.0 * (positions % period == positions[:, None] % period)
    site_mean /= site_mean.sum(axis=1)
    residual = pixels - site_mean @ pixels @ site_mean
    shading = box @ pixels @ box.T
    means = shading.mean(axis=(1, 2), keepdims=True)
    shading -= site_mean @ shading @ site_mean
    variances = site_mean @ (shading * shading) @ site_mean
    variances += np.square(residual).mean(axis=(1, 2), keepdims=True) / 8 + 1e-200
    slopes = site_mean @ (residual * shading) @ site_mean / variances
    # The divisor restores the noise variance that subtracting each site's mean took away.
    return patches.with_pixels(
        means + (residual - slopes * shading) / (1 - (period / side) ** 2) ** 0.5
    )


def sites(shape: tuple[int, ...]) -> list[Any]:
    """Return an index for each sub-plane of a Bayer mosaic."""
    corners = product(*(range(min(2, side)) for side in shape[-2:]))
    return [np.s_[..., y::2, x::2] for y, x in corners]


def by_sites(section: Section, remaining: RemainingStages[Section]) -> Planes:
    """The stage that denoises each sub-plane of a Bayer mosaic on its own."""
    shape, results = section.planes[0].shape, list[Any]()
    for site in sites(shape):
        denoised = remaining(section.subsampled([plane[site] for plane in section.planes], 1 / 4))
        results = results or [np.empty(shape, sub_plane.dtype) for sub_plane in denoised]
        for result, sub_plane in zip(results, denoised, strict=True):
            result[site] = sub_plane
    return results
