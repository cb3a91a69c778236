"""Describe each patch by numbers that do not change with the image's scale or offset."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._noise import neighbour_mean
from . import statistics
from .patches import Patches
from .statistics import BANDS, PATCHES_AT_ONCE, block_coefficients, block_powers, centred

#: The brightnesses at which the level is read lie evenly on a scale of half rank, half value.
KNOTS = np.linspace(0.02, 0.98, 8)


class Role(IntEnum):
    """What the patches are, and what is shown beside them."""

    ALONE = 0
    #: With their change to the next plane.
    STACK = 1
    #: With their difference from the other colours.
    CHANNEL = 2
    #: Each with the other.
    LUMINANCE = 3
    CHROMINANCE = 4
    #: Of a Bayer mosaic, whose skipped pixels fold fine detail over all frequencies.
    SUB_PLANES = 5
    #: Of a wider mosaic, without its pattern.
    MOSAIC = 6


class Description(NamedTuple):
    #: [patch, number]: see `network.py` for the order.
    rows: Floats
    #: The variance that the logarithms in the rows are relative to.
    unit: float
    knots: Matrix


def rounding_of(patches: Patches) -> float:
    """Return the variance that rounding to the values' step adds."""
    steps = np.diff(np.unique(patches.pixels[:, ::7, ::7]))
    return float(steps.min()) ** 2 / 12 if len(steps) else 0.0


def _piles(pixels: Matrix) -> list[Matrix]:
    """Return how many pixels are at the lowest value, at the highest, and equal to the next."""
    shown = pixels[:, ::3].reshape(len(pixels), -1)
    piles = shown == shown.min(), shown == shown.max(), shown[:, 1:] == shown[:, :-1]
    return [2 * np.sqrt(each.mean(axis=1)) for each in piles]


def _places(brightness: Matrix) -> tuple[Matrix, Matrix]:
    """Return where each patch lies on the knots' scale, and the knots' brightnesses."""
    ranks = np.linspace(0, 1, 33)
    values = np.quantile(brightness, 0.004 + 0.992 * ranks)
    extent = values[-1] - values[0] + 1e-3
    values += 1e-3 * extent * (ranks - 0.5)  # so that they rise
    places = (ranks + (values - values[0]) / (values[-1] - values[0])) / 2
    return np.interp(brightness, values, places), np.interp(KNOTS, places, values)


def _around(patches: Patches, values: NDArray[Any]) -> list[Matrix]:
    """Return how far the neighbours, and the whole piece, stand above each patch."""
    grid = patches.on_grid(values)
    pieces = grid.sum(axis=(1, 2)) / np.maximum(patches.kept.sum(axis=(1, 2)), 1)
    near = neighbour_mean(grid, patches.kept)
    wide = neighbour_mean(neighbour_mean(near, patches.kept), patches.kept)
    means = near[patches.kept], wide[patches.kept], pieces[np.nonzero(patches.kept)[0]]
    return [np.arcsinh(each - values) for each in means]


def _in_parts(pixels: Matrix, scale: float) -> list[Floats]:
    return [
        centred(pixels[at : at + PATCHES_AT_ONCE], scale)
        for at in range(0, len(pixels), PATCHES_AT_ONCE)
    ]


def describe(patches: Patches, role: Role, beside: Matrix | None = None) -> Description:
    """`beside` holds a patch for each, as the role says, or NaN."""
    scale = float(np.median(patches.ranges)) or 1.0
    parts = _in_parts(patches.pixels, scale)
    coefficients = list(map(block_coefficients, parts))
    powers = np.hstack(list(map(block_powers, coefficients)))
    totals = np.sort(powers[1:].mean(axis=0))
    tiny = 1e-9 * float(totals[len(totals) // 2]) + 1e-14
    unit = float(totals[len(totals) // 5]) + tiny
    quiet = np.sort(powers)[:, len(totals) // 4] + tiny

    def relative(parts: Any) -> Floats:
        return np.asarray(np.log((np.hstack(list(parts)) + tiny) / unit))

    logs, quartiles = relative([powers]), relative(map(statistics.quartiles, parts))
    other_logs, other_quartiles, has_other = logs, quartiles, np.zeros(len(totals), bool)
    if beside is not None:
        has_other = np.ptp(beside, axis=(1, 2)) > 0
        others = _in_parts(np.where(has_other[:, None, None], beside, patches.pixels), scale)
        other_logs = relative(block_powers(block_coefficients(each)) for each in others)
        other_quartiles = relative(map(statistics.quartiles, others))
    finest, with_signal = zip(*(statistics.finest(each, tiny) for each in parts), strict=True)
    middle, sigma = float(np.median(patches.brightness)), scale * unit**0.5
    brightness = (patches.brightness - middle) / sigma
    places, knots = _places(brightness)
    bands = np.einsum("kp,kb->bp", logs - np.log(quiet / unit)[:, None], BANDS)
    whole = [
        np.log(np.ptp(knots) + 0.01) / 3,
        np.log(np.clip(rounding_of(patches) / sigma**2, 1e-5, 10)) / 4,
        np.log(min(patches.area / 2**15, 1)) / 2,
        patches.blank,
        patches.is_mirrored,
        np.quantile(quartiles[1], 0.25) / 4,
        *(role == each for each in Role),
    ]
    columns = [
        *np.arcsinh(bands),
        *np.hstack([statistics.evenness(each, quiet) for each in coefficients]),
        *np.hstack([statistics.shapes(each, tiny) for each in parts]),
        *np.hstack(with_signal),
        *_piles(patches.pixels),
        *_around(patches, bands[1]),
        *_around(patches, bands[2]),
        *_around(patches, 4 * places),
        np.clip((brightness - knots[0]) / np.ptp(knots), -1, 3),
        np.log(np.maximum(brightness - knots[0], 0) + 0.1) / 3,
        has_other,
        *(np.full(len(totals), each) for each in whole),
    ]
    levels = [quartiles, other_quartiles[:2], relative(finest)]
    rows = np.vstack([logs, other_logs, *levels, places, columns], dtype=np.float32)
    return Description(rows.T.copy(), sigma**2, middle + sigma * knots)
