"""Measure the noise's variance at each intensity."""

from typing import NamedTuple

import numpy as np

from .._simd import Matrix
from .block_bands import SIDE, bands, noise_level, texture_of
from .flat_blocks import rank_weights, ranks_of
from .sample_blocks import FEW_BLOCKS, HALVES, Blocks

_BINS = 16
_FLATTEST = 0.15  # of a bin: twice the share of a whole channel, as a bin has fewer blocks
# A bin's level is known to this share at best, and less well by this share of its texture, up to a
# limit. Texture that all bins have shifts them alike, and mostly does not count. All four are set
# on the fitting half of the benchmark.
_LEAST_ERROR, _TEXTURE_ERROR, _MOST_ERROR, _COMMON = 0.05, 0.25, 0.7, 0.65


class Levels(NamedTuple):
    """For each bin: its signal, the noise's variance there, its relative error, and its blocks."""

    signals: Matrix
    variances: Matrix
    errors: Matrix
    populations: Matrix


class IntensityBins:
    """A channel's usable blocks, in bins that cover both the common intensities and the range."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        order = np.flatnonzero(blocks.usable)
        self._order = order[np.argsort(blocks.means.ravel()[order])]
        values = self._means = blocks.means.ravel()[self._order]
        extent = values[-1 - len(values) // 500] - values[0]
        place = np.linspace(0, 1, len(values)) + np.minimum((values - values[0]) / (extent or 1), 1)
        edges = [0]
        for edge in np.searchsorted(place, np.arange(1, _BINS) * 2 / _BINS):
            if min(edge - edges[-1], len(values) - edge) >= FEW_BLOCKS:
                edges.append(int(edge))
        self._starts, self._parts = edges, list(map(slice, edges, [*edges[1:], len(values)]))
        self._roughness = blocks.roughness().reshape(2, -1)[:, self._order]
        self._even_weights = self._weights(self._roughness)

    def _weights(self, roughness: Matrix) -> Matrix:
        return np.hstack(
            [rank_weights(ranks_of(roughness[:, part]), _FLATTEST) for part in self._parts]
        )

    def levels(self, spectrum: Matrix, field: Matrix | None = None) -> Levels:
        """Measure noise with this spectrum, in each block relative to `field`."""
        band = bands(spectrum)
        halves = self._blocks.powers @ (HALVES[..., None] * band[:, None]).reshape(SIDE**2, -1)
        halves, weights = halves.reshape(-1, 2, 3)[self._order], self._even_weights
        if field is not None:
            relative = field.ravel()[self._order]
            halves = halves / relative[:, None, None]
            weights = self._weights(self._roughness / relative)
        powers = np.add.reduceat(np.einsum("hb,bhn->bn", weights, halves), self._starts) + 1e-200
        weight = weights.mean(axis=0)
        chance = 2 * np.sum((band[:, 2] * spectrum) ** 2) * np.add.reduceat(weight**2, self._starts)
        texture = np.hypot(texture_of(powers), 0.2 * np.log(powers[:, 0] / powers[:, 2]))
        common = np.quantile(texture, _FLATTEST)
        texture = np.maximum(texture - _COMMON * common, (1 - _COMMON) * common / 2)
        from_texture = np.minimum(_TEXTURE_ERROR * texture * (1 + texture), _MOST_ERROR)
        return Levels(
            np.add.reduceat(weight * self._means, self._starts),
            noise_level(powers),
            np.sqrt(chance + _LEAST_ERROR**2 + from_texture**2),
            np.diff([*self._starts, len(weight)]).astype(float),
        )
