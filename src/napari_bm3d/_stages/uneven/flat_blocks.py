"""Weigh blocks by how flat they are, and average over the flat ones.

Picking blocks by their own energy would pick those where the noise happens to be weak, and
underestimate it several times over if it is correlated. So the DCT coefficients are split like a
chessboard: each half is measured in blocks that were picked by the other half and by their
neighbours, which do not share its noise.
"""

from functools import cached_property

import numpy as np

from ..._arrays import Matrix
from ..._noise import FEW_BLOCKS, HALVES, SIDE, WHITE_BANDS, Blocks, noise_level

#: Shares of the blocks: those that are taken as the noise, and those that they are compared with.
FLATTEST, FLAT = 0.08, 0.3


def _ranks_of(roughness: Matrix) -> Matrix:
    """Count the blocks that are flatter than each of [half, block]."""
    ranks = np.empty_like(roughness)
    np.put_along_axis(ranks, np.argsort(roughness), np.arange(roughness.shape[1])[None], 1)
    return ranks


def _rank_weights(ranks: Matrix, share: float) -> Matrix:
    """Return [half, block]: weights that sum to one, and fade over this share of the ranks."""
    weights = np.exp(-ranks / max(share * ranks.shape[1], FEW_BLOCKS / 3))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def flat_mean(values: Matrix, weights: Matrix) -> Matrix:
    """Average [block, coefficient], each half with its own weights."""
    return np.asarray((np.einsum("hb,bk->hk", weights, values) * HALVES.T).sum(axis=0))


def with_mean_coefficient(spectrum: Matrix) -> Matrix:
    """Return all 64 variances. A block's mean is signal, so extrapolate it from its neighbours."""
    across, down, both = spectrum[[1, SIDE, SIDE + 1]]
    nearest = max(across, down)
    return np.asarray(np.r_[np.clip(across / both * down, nearest, 3 * nearest), spectrum[1:]])


class FlatBlocks:
    """A plane's usable blocks."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self._ranks = _ranks_of(blocks.roughness()[:, blocks.usable])
        self.count = self._ranks.shape[1]

        #: How many blocks the flattest count for.
        self.picked = 2 * max(FLATTEST * self.count, FEW_BLOCKS / 3)
        self._weights: dict[float, Matrix] = {}

    def weights(self, share: float) -> Matrix:
        """Return [half, block], for all blocks."""
        if share not in self._weights:
            weights = self._weights[share] = np.zeros((2, self.blocks.usable.size))
            weights[:, np.flatnonzero(self.blocks.usable)] = _rank_weights(self._ranks, share)
        return self._weights[share]

    def power(self, share: float) -> Matrix:
        """Return the mean power of each coefficient in this share of the blocks."""
        power = flat_mean(self.blocks.powers.reshape(-1, SIDE**2), self.weights(share))
        return with_mean_coefficient(power + 1e-12 * power.mean() + 1e-100)  # for logarithms

    @cached_property
    def spectrum(self) -> Matrix:
        return self.power(FLATTEST)

    @cached_property
    def rise(self) -> Matrix:
        """The logarithm of the flat blocks' power over the flattest ones', without the mean."""
        return np.asarray(np.log(self.power(FLAT) / self.spectrum)[1:])

    @cached_property
    def white(self) -> float:
        """The level of the white noise in the flattest blocks."""
        return float(noise_level(self.spectrum @ WHITE_BANDS))

    @cached_property
    def share(self) -> float:
        """Their deviation over that of all usable pixels, signal and noise."""
        blocks, usable = self.blocks, self.blocks.usable
        detail = np.einsum("...k->...", blocks.powers[..., 1:])[usable].mean() / SIDE**2
        contrast = blocks.means[usable].var() + detail
        return float(np.sqrt(min(self.spectrum[1:].mean() / (contrast + 1e-200), 1)))

    @cached_property
    def picture(self) -> float:
        """The power of the blocks' means over that of their coarsest detail: about 1 in grain."""
        usable, coarsest = self.blocks.usable, self.blocks.powers[..., [1, SIDE]]
        means = SIDE**2 * self.blocks.means[usable].var()
        return float(means / (coarsest[usable].mean(axis=0).max() + 1e-200))
