"""The network's input: features of each patch, invariant to the image's scale and offset."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Matrix
from .._noise import neighbour_mean
from . import statistics
from .patches import Patches
from .statistics import BANDS, PATCHES_AT_ONCE, block_coefficients, block_powers, centred

#: The network predicts the variance at eight brightnesses, called knots. They are evenly spaced on
#: a scale from 0 to 1, on which a brightness lies at the mean of its quantile and its scaled value.
KNOTS = np.linspace(0.02, 0.98, 8)


class Role(IntEnum):
    """What the patches are, and what their companions are.

    A companion is a second patch from the same place, which helps to tell noise from signal.
    """

    #: A single plane, without companions.
    ALONE = 0
    #: The companion is the difference to the next plane.
    STACK = 1
    #: The companion is the difference from the other colours.
    CHANNEL = 2
    #: The companion is a chrominance.
    LUMINANCE = 3
    #: The companion is the luminance.
    CHROMINANCE = 4
    #: The sub-planes of a Bayer mosaic, where subsampling aliases fine detail to all frequencies.
    SUB_PLANES = 5
    #: A mosaic wider than 2 x 2, with its pattern subtracted.
    MOSAIC = 6


class Features(NamedTuple):
    #: [patch, feature]: see `network.py` for the order.
    rows: Floats
    #: The variance, in the image's units, that the log powers in `rows` are relative to.
    unit: float
    #: The brightness of each knot, in the image's units.
    knots: Matrix


def rounding_of(patches: Patches) -> float:
    """Return the variance of quantisation, for the smallest step between pixel values."""
    steps = np.diff(np.unique(patches.pixels[:, ::7, ::7]))
    return float(steps.min()) ** 2 / 12 if len(steps) else 0.0


def _ties(pixels: Matrix) -> list[Matrix]:
    """Measure how many pixels of each patch are at the lowest value, at the highest, or repeated.

    These reveal clipping, coarse quantisation and drawings. The lowest and highest are those of all
    patches. A run is a pixel that equals its neighbours along both axes.
    """
    values = pixels[:, ::3].reshape(len(pixels), -1)
    ties = values == values.min(), values == values.max(), values[:, 1:] == values[:, :-1]
    first = pixels[:, :-1:2, :-2:2]
    runs = (first == pixels[:, 1::2, :-2:2]) & (first == pixels[:, :-1:2, 1:-1:2])
    runs &= first == pixels[:, :-1:2, 2::2]
    return [2 * np.sqrt(flags.reshape(len(pixels), -1).mean(axis=1)) for flags in (*ties, runs)]


def _knot_positions(brightness: Matrix) -> tuple[Matrix, Matrix]:
    """Return where each patch lies on the knots' scale, and the knots' brightnesses."""
    ranks = np.linspace(0, 1, 33)
    values = np.quantile(brightness, 0.004 + 0.992 * ranks)
    extent = values[-1] - values[0] + 1e-3
    values += 1e-3 * extent * (ranks - 0.5)  # strictly increasing, for `interp`
    positions = (ranks + (values - values[0]) / (values[-1] - values[0])) / 2
    return np.interp(brightness, values, positions), np.interp(KNOTS, positions, values)


def _neighbour_contrasts(patches: Patches, values: NDArray[Any]) -> list[Matrix]:
    """Compare each patch's value with the means of its neighbours, a wider area and its piece."""
    grid = patches.on_grid(values)
    pieces = grid.sum(axis=(1, 2)) / np.maximum(patches.kept.sum(axis=(1, 2)), 1)
    near = neighbour_mean(grid, patches.kept)
    wide = neighbour_mean(neighbour_mean(near, patches.kept), patches.kept)
    means = near[patches.kept], wide[patches.kept], pieces[np.nonzero(patches.kept)[0]]
    return [np.arcsinh(mean - values) for mean in means]


def _centred_batches(pixels: Matrix, scale: float) -> list[Floats]:
    return [
        centred(pixels[start : start + PATCHES_AT_ONCE], scale)
        for start in range(0, len(pixels), PATCHES_AT_ONCE)
    ]


def extract_features(
    patches: Patches, surroundings: Matrix, role: Role, companions: Matrix | None = None
) -> Features:
    """Return the network's input.

    `companions` has a patch for each of `patches`, as `role` describes. A missing one is all NaN.
    """
    scale = float(np.median(patches.ranges)) or 1.0
    batches = _centred_batches(patches.pixels, scale)
    coefficients = list(map(block_coefficients, batches))
    powers = np.hstack(list(map(block_powers, coefficients)))
    ac_powers = np.sort(powers[1:].mean(axis=0))
    tiny = 1e-9 * float(ac_powers[len(ac_powers) // 2]) + 1e-14  # keeps logarithms finite
    # The quietest patches hold little but noise, so low quantiles give a first guess of the noise:
    # of its variance, and of its power in each coefficient.
    unit = float(ac_powers[len(ac_powers) // 5]) + tiny
    quiet_powers = np.sort(powers)[:, len(ac_powers) // 4] + tiny

    def relative_log(variances: Any) -> Floats:
        return np.asarray(np.log((np.hstack(list(variances)) + tiny) / unit))

    logs, quartiles = relative_log([powers]), relative_log(map(statistics.quartiles, batches))

    def fine_detail(sources: list[Floats]) -> tuple[Floats, Floats]:
        pairs = zip(sources, batches, strict=True)
        found = [statistics.fine_detail(*pair, tiny) for pair in pairs]
        return relative_log(powers for powers, _ in found), np.hstack([rise for _, rise in found])

    details, dependence = companion_details, companion_dependence = fine_detail(batches)
    companion_logs, companion_quartiles = logs, quartiles
    has_companion = np.zeros(len(ac_powers), bool)
    if companions is not None:
        has_companion = np.ptp(companions, axis=(1, 2)) > 0  # neither NaN nor constant
        companion_batches = _centred_batches(
            np.where(has_companion[:, None, None], companions, patches.pixels), scale
        )
        companion_logs = relative_log(
            block_powers(block_coefficients(batch)) for batch in companion_batches
        )
        companion_quartiles = relative_log(map(statistics.quartiles, companion_batches))
        companion_details, companion_dependence = fine_detail(companion_batches)
    coarse = relative_log([statistics.coarse_powers(surroundings / scale)])
    has_coarse = np.isfinite(coarse)
    coarse = np.where(has_coarse, coarse, logs[1:2])
    # If each step between values is a photon, and the lowest value is none, this is the variance.
    rounding, means = rounding_of(patches), patches.pixels.mean(axis=(1, 2))
    as_counts = ((12 * rounding) ** 0.5 * (means - patches.pixels.min()) + rounding) / scale**2
    median, sigma = float(np.median(patches.brightness)), scale * unit**0.5
    brightness = (patches.brightness - median) / sigma
    positions, knots = _knot_positions(brightness)
    bands = np.einsum("kp,kb->bp", logs - np.log(quiet_powers / unit)[:, None], BANDS)
    # The divisors and the arcsinh, here and below, bring the features to about unit size.
    global_features = [
        np.log(np.ptp(knots) + 0.01) / 3,
        np.log(np.clip(rounding / sigma**2, 1e-7, 10)) / 4,
        np.log(min(patches.area / 2**15, 1)) / 2,
        patches.blank,
        patches.is_mirrored,
        np.quantile(quartiles[1], 0.25) / 4,
        *(role == option for option in Role),
    ]
    columns = [
        *np.arcsinh(bands),
        *np.hstack([statistics.stationarity(blocks, quiet_powers) for blocks in coefficients]),
        *np.hstack([statistics.structure(batch, tiny) for batch in batches]),
        *np.hstack([statistics.histogram(batch, tiny) for batch in batches]),
        *dependence,
        *companion_dependence[:4],
        *_ties(patches.pixels),
        *_neighbour_contrasts(patches, bands[1]),
        *_neighbour_contrasts(patches, bands[2]),
        *_neighbour_contrasts(patches, 4 * positions),
        np.clip((brightness - knots[0]) / np.ptp(knots), -1, 3),
        np.log(np.maximum(brightness - knots[0], 0) + 0.1) / 3,
        has_companion,
        *has_coarse[::2],
        *(np.full(len(ac_powers), value) for value in global_features),
    ]
    estimates = [
        quartiles,
        companion_quartiles[:2],
        companion_details[1:2],
        relative_log([statistics.floor(batches, tiny)]),
        relative_log([as_counts[None]]).clip(-14),
        details,
    ]
    rows = np.vstack([logs, companion_logs, *estimates, coarse, positions, columns], dtype="f4")
    return Features(rows.T.copy(), sigma**2, median + sigma * knots)
