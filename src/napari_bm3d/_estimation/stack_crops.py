"""Draw the few crops of a stack on which methods are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._methods import SharedNoise, frequency_variances
from .._simd import Floats, Matrix
from .block_bands import SIDE
from .shared_noise import are_noisy

_SIDE = 7  # blocks at the most; on small crops, plane by plane finds too few matches
# The crops hold this share of the sample, within limits on their voxels and their number.
_SHARE, _VOXELS, _COUNT = 0.25, (1 << 17, 1 << 20), (2, 64)


class Crops(NamedTuple):
    #: (crop, z, y, x)
    values: Floats
    #: Of each one's noise.
    variances: Matrix
    #: How much of the sample each stands for.
    shares: Matrix


def _crop_means(values: Matrix, down: int, across: int) -> Matrix:
    """Average a value per block over crops of so many blocks."""
    rows, columns = len(values) // down, values.shape[1] // across
    inside = values[: rows * down, : columns * across]
    return np.asarray(inside.reshape(rows, down, columns, across).mean(axis=(1, 3)))


def draw_crops(
    volumes: Sequence[Floats], powers: Sequence[Matrix], shared: SharedNoise, *, are_roots: bool
) -> Crops | None:
    """Draw more often where the scene changes, as methods differ there, and where it is bright.

    `powers` are each volume's `block_powers`. None means that no crop has noise.
    """
    sides = (min(each.shape[axis] for each in powers) for axis in (1, 2))
    down, across = (side // -(-side // _SIDE) for side in sides)
    expected = frequency_variances(np.array(shared.along), len(volumes[0]))[1:].sum()
    crops, measures = [], []
    for volume, own in zip(volumes, powers, strict=True):
        low, _, high = np.moveaxis(own[1:].sum(axis=0) / (shared.changing * expected), -1, 0)
        level, change = (_crop_means(each, down, across) for each in (high, np.log1p(low)))
        measures.append([level.ravel(), change.ravel()])
        height, width = down * SIDE, across * SIDE
        crops += [
            volume[:, y * height : (y + 1) * height, x * width : (x + 1) * width]
            for y, x in np.ndindex(level.shape)
        ]
    levels, changes = np.hstack(measures)
    order = np.flatnonzero(are_noisy(levels))
    if not len(order):
        return None
    order = order[np.argsort(changes[order], kind="stable")]
    activity = np.maximum(changes[order] - np.log1p(levels[order].clip(max=1)), 0) + 1e-3
    chances = 1 + activity / activity.mean()
    if are_roots:
        chances *= [np.square(crops[i][::4], dtype=float).mean() + 1e-3 for i in order]
    chances /= chances.sum()
    voxels = np.clip(_SHARE * len(crops) * crops[0].size, *_VOXELS)
    wanted = int(np.clip(voxels / crops[0].size, *_COUNT))
    drawn = np.searchsorted(np.cumsum(chances), (np.arange(wanted) + 0.5) / wanted)
    drawn, repeats = np.unique(drawn, return_counts=True)
    values = np.array([crops[i] for i in order[drawn]])
    return Crops(values, np.minimum(levels[order[drawn]], 1), repeats / chances[drawn])
