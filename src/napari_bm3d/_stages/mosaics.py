"""Mosaics of colour filters: recognise one, and denoise the sub-planes of a Bayer mosaic apart."""

from itertools import product
from typing import Any

import numpy as np

from .._arrays import Floats, Matrix
from .._noise import FEW_BLOCKS
from .._noise_network import Patches
from .._section import Planes, Section
from .stage import RemainingStages

_LONGEST = 6  # of the periods
_SEARCHED = 1 << 16  # pixels
_LEAST_SHARE = 0.04  # of the finest detail; a fainter pattern does no harm
_NEARLY_ALL = 0.75  # of what a longer period explains
_SQUARE = 16
# Tapered, so that a slope of the image leaks into neither: no wave, the alternation of pixels, and
# one that changes its sign halfway. Each has unit length.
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
# The pattern must be this many times the frequency beside it, which makes it a third of sigma high,
# and this many times a square's range, which makes it a fortieth of that. Less does no harm.
_PLAIN, _LEAST_SIZE = 3, 0.25


def _is_bayer(pieces: Matrix) -> bool:
    """Look for a pattern that holds over whole squares, and not only over their halves.

    Lines that alternate along one axis alone are interlacing or stripes, and do not count.
    """
    count, height, width = pieces.shape
    down, across = (min(side // _SQUARE, 12 if count == 1 else 8) for side in (height, width))
    if count * down * across < FEW_BLOCKS // 3:
        return False
    rows, columns = (
        (np.arange(squares)[:, None] * (side // _SQUARE) // squares * _SQUARE + np.arange(_SQUARE))
        for squares, side in ((down, height), (across, width))
    )
    squares = pieces[:: -(-count // 4), rows.reshape(-1, 1), columns.ravel()].reshape(
        -1, down, _SQUARE, across, _SQUARE
    )
    spreads = np.ptp(squares, axis=(2, 4)).ravel()
    shown = np.isfinite(spreads) & (spreads > 0)
    if shown.sum() < FEW_BLOCKS // 3:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.einsum("jx,pidax->ijpda", _WAVES, np.einsum("iy,pdyax->pidax", _WAVES, squares))
    sizes = np.quantile(abs(sums.reshape(3, 3, -1)[..., shown]) / spreads[shown], 0.75, axis=2)

    def stands_out(pattern: tuple[int, int], beside: tuple[int, int]) -> bool:
        return bool(sizes[pattern] > max(_PLAIN * sizes[beside], _LEAST_SIZE))

    return stands_out((1, 1), (2, 2)) or (stands_out((1, 0), (2, 0)) and stands_out((0, 1), (0, 2)))


def _repeating_share(signs: Floats, filled: float, period: int) -> float:
    """Return the share of the signs (piece, y, x) that their place in the period explains.

    This share of them is `filled`; the others are zero.
    """
    down, across = (side // period for side in signs.shape[1:])
    if down * across < 4:
        return 0.0
    whole = signs[:, : down * period, : across * period]
    rows = whole.reshape(len(signs), down, period, -1).sum(axis=1)
    sums = rows.reshape(len(signs), period, across, period).sum(axis=2)
    count = filled * whole.size + 1
    chance = count * (1 + 20 / period / len(signs) ** 0.5)  # with its scatter
    return float((np.square(sums).sum() - chance) / (count * down * across))


def longest_multiple(period: int) -> int:
    """X-Trans repeats its green after three pixels, and the rest only after six."""
    return period if period == 2 else period * (_LONGEST // period)


def mosaic_period(pieces: Matrix) -> int | None:
    """Return the side of the square of pixels that repeats, if there is one."""
    some = pieces[:: -(-len(pieces) // 4)]
    top = max(some.shape[1] - max(_SEARCHED // some[:, 0].size, 60), 0) // 2
    with np.errstate(over="ignore", invalid="ignore"):
        corners = np.diff(np.diff(some[:, top : some.shape[1] - top], axis=1), axis=2)
        signs = (corners > 0).astype(np.float32) - (corners < 0)
    filled = float(np.mean(signs != 0))
    shares = {period: _repeating_share(signs, filled, period) for period in range(2, _LONGEST + 1)}
    period, most = 2, max(shares.values())
    if most > _LEAST_SHARE:
        period = next(each for each, share in shares.items() if share >= _NEARLY_ALL * most)
    if period == 2 and not _is_bayer(pieces):
        return None
    period = longest_multiple(period)
    # A regular sample has such harmonics too, but a longer period.
    longer = max(_repeating_share(signs, filled, times * period) for times in range(2, 7))
    return None if _NEARLY_ALL * longer > max(shares[period], _LEAST_SHARE / 4) else period


def sub_planes(pieces: Matrix) -> Matrix:
    """Return four pieces for each of a Bayer mosaic."""
    count, height, width = pieces.shape
    pairs = pieces[:, : height // 2 * 2, : width // 2 * 2].reshape(count, -1, 2, width // 2, 2)
    return pairs.transpose(0, 2, 4, 1, 3).reshape(4 * count, height // 2, width // 2)


def without_pattern(patches: Patches, period: int) -> Patches:
    """Take from each patch the multiple of its local brightness that each site shows."""
    pixels = patches.pixels
    side = pixels.shape[1]
    places = np.arange(side)
    starts = np.clip(places - period // 2, 0, side - period)[:, None]
    box = ((places >= starts) & (places < starts + period)) / period
    alike = 1.0 * (places % period == places[:, None] % period)
    alike /= alike.sum(axis=1)
    rest = pixels - alike @ pixels @ alike
    shading = box @ pixels @ box.T
    means = shading.mean(axis=(1, 2), keepdims=True)
    shading -= alike @ shading @ alike
    spread = alike @ (shading * shading) @ alike
    spread += np.square(rest).mean(axis=(1, 2), keepdims=True) / 8 + 1e-200
    slopes = alike @ (rest * shading) @ alike / spread
    return patches.holding(means + (rest - slopes * shading) / (1 - (period / side) ** 2) ** 0.5)


def sites(shape: tuple[int, ...]) -> list[Any]:
    corners = product(*(range(min(2, side)) for side in shape[-2:]))
    return [np.s_[..., y::2, x::2] for y, x in corners]


def by_sites(section: Section, rest: RemainingStages[Section]) -> Planes:
    shape, results = section.planes[0].shape, list[Any]()
    for site in sites(shape):
        parts = rest(section.thinned([plane[site] for plane in section.planes], 1 / 4))
        results = results or [np.empty(shape, part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[site] = part
    return results
