"""Follow the level of uneven noise over a plane, from the bands of its blocks."""

from typing import NamedTuple

import numpy as np

from ..._simd import Flags, Matrix
from ..block_bands import neighbour_mean, noise_level

#: Blocks along each side of a cell, the unit of the map.
CELL_BLOCKS = 3
# A block counts half when its lower bands are this many times the noise around it. Noise alone
# reaches that in one block of a hundred.
_ROUGH = 2.0
# A cell counts half at this much texture, which is three times what chance gives a cell.
_TEXTURED = 0.4
# Where a cell and its neighbours show less noise than this many flat blocks would, the map borrows
# from further around. One block gives the level to a quarter, which is about what borrowing risks.
_BORROWED = 1.0


class CellLevels(NamedTuple):
    """The logarithm of the noise's variance (piece, down, across), and how many blocks show it."""

    logarithms: Matrix
    weights: Matrix

    def of_pieces(self) -> Matrix:
        """Return each piece's median, which fine texture does not raise; 0 if it shows no noise."""
        values, weights = (each.reshape(len(each), -1) for each in self)
        order = np.argsort(values, axis=1)
        counted = np.take_along_axis(weights, order, 1).cumsum(axis=1)
        middles = np.argmax(counted >= counted[:, -1:] / 2, axis=1)
        pieces = np.arange(len(values))
        medians = np.where(counted[:, -1] > 0, values[pieces, order[pieces, middles]], 0)
        return np.asarray(medians[:, None, None])

    def smoothed(self) -> Matrix:
        """Return the map. Where texture hides the noise, it follows wider surroundings."""
        result = self.of_pieces()
        for width in (4, 2, 1):
            down, across = (_gaussian(length, width) for length in self.weights.shape[1:])
            both = np.array([self.weights * (self.logarithms - result), self.weights])
            sums, weights = np.einsum(
                "ij,spkj->spki", across, np.einsum("ij,spjk->spik", down, both)
            )
            result = result + sums / (weights + _BORROWED)
        return result


def _gaussian(length: int, width: float) -> Matrix:
    return np.asarray(np.exp(-0.5 * (np.subtract.outer(*[np.arange(length)] * 2) / width) ** 2))


def _cell_sums(values: Matrix) -> Matrix:
    for axis in (1, 2):
        values = np.add.reduceat(values, range(0, values.shape[axis], CELL_BLOCKS), axis)
    return values


def _flatness(powers: Matrix, usable: Flags) -> Matrix:
    """Weigh blocks (piece, down, across, band), without a look at their own high band."""
    around = neighbour_mean(powers[..., 2], usable) + 1e-200
    roughness = np.minimum((powers[..., 0] + 2 * powers[..., 1]) / (3 * _ROUGH * around), 1e10)
    return np.asarray(usable / (1 + np.square(np.square(roughness))))


def cell_levels(powers: Matrix, usable: Flags, *, is_white: bool) -> CellLevels:
    """Measure each cell from the bands of its blocks."""
    weights = _flatness(powers, usable)
    counts = _cell_sums(weights)
    means = _cell_sums(powers * weights[..., None]) / (counts[..., None] + 1e-200)
    logarithms = np.log(means + 1e-200)
    excess = logarithms[..., :2] - logarithms[..., 2:]
    if not is_white and counts.any():
        # A measured spectrum is less sure than a white one, so the cleanest cells set the shape.
        seen = excess[counts > 0]
        excess -= seen[seen.sum(axis=1) <= np.quantile(seen.sum(axis=1), 0.5)].mean(axis=0).clip(0)
    # Texture is judged with the neighbours too, so that no cell amid it passes by chance.
    texture = np.hypot(excess[..., 1], 0.3 * excess[..., 0].clip(0))
    texture = (texture + neighbour_mean(texture, counts > 0)) / 2
    return CellLevels(
        np.log(noise_level(means) + 1e-200), counts / (1 + (texture / _TEXTURED) ** 6)
    )
