"""What the skew of white noise tells: shot noise is skewed, and read noise is not."""

import numpy as np
from numpy.typing import NDArray

from .._simd import Matrix
from .block_bands import DCT, RADIUS, SIDE, neighbour_mean
from .sample_blocks import Blocks
from .variance_law import Law

_DIM_PHOTONS = 8  # above it, read noise and shot noise call for the same transform
_LEAST_DIM_BLOCKS, _SKEW_BLOCKS = 160, 1000
_LEAST_SKEW = 0.15  # that of 44 photons; beyond, an even field's noise is Gaussian enough
# The variance of block means, over the noise's, under which a field counts as evenly lit. Noise
# alone gives 1 / 64.
_EVEN = 0.03
_PLAIN = 1.4  # noise alone varies less in the fine detail of eight blocks

_FINE = RADIUS >= 3
_FINE_BASIS = np.kron(DCT, DCT)[_FINE]
_FINE_SKEW = float((np.einsum("ki,kj->ij", _FINE_BASIS, _FINE_BASIS) ** 3).sum()) / SIDE**2


def fit_read_noise(blocks: Blocks, law: Law) -> float:
    """Tell read noise from the shot noise of dim blocks; return 0 if too few blocks are dim."""
    variances = law.at(blocks.means).ravel()
    dim = np.flatnonzero(blocks.usable.ravel() & (variances < _DIM_PHOTONS * law.gain**2))
    if len(dim) < _LEAST_DIM_BLOCKS:
        return 0.0
    dim = dim[np.argsort(variances[dim], kind="stable")[:_SKEW_BLOCKS]]
    dim = _without_edges(blocks, dim, np.maximum(variances[dim], 0.1 * law.gain**2))
    shot = _third_moment(blocks, dim, law.gain) * law.gain**2
    darkest = max(0, np.quantile(variances[dim], 0.1))
    read = np.clip(variances[dim].mean() - shot, 0, darkest)
    return float(np.sqrt(read)) if read > 0.1 * law.gain**2 else 0.0


def gain_from_skew(blocks: Blocks, variance: float) -> Law | None:
    """Find the gain of an evenly lit field, whose block means differ only by their noise."""
    means = blocks.means[blocks.usable]
    if variance <= 0 or means.var() > _EVEN * variance:
        return None
    plain = _without_texture(blocks)
    chosen = _without_edges(blocks, plain[:: max(1, len(plain) // _SKEW_BLOCKS)], variance)
    skew = _third_moment(blocks, chosen, variance**0.5)
    if skew < max(_LEAST_SKEW, 4 * np.sqrt(8 / (len(chosen) * SIDE**2))):  # four standard errors
        return None
    gain = skew * variance**0.5
    return Law(gain, variance - gain * float(means.mean()))


def _without_texture(blocks: Blocks) -> NDArray[np.intp]:
    """List the plainest blocks, as their neighbours tell: a pattern is skewed too."""
    around = neighbour_mean(blocks.powers @ _FINE, blocks.usable)
    return np.flatnonzero(
        blocks.usable & (around <= _PLAIN * np.quantile(around[blocks.usable], 0.1))
    )


def _without_edges(
    blocks: Blocks, chosen: NDArray[np.intp], variances: Matrix | float
) -> NDArray[np.intp]:
    """Drop the roughest blocks: edges are skewed too."""
    roughness = blocks.roughness().sum(axis=0).ravel()[chosen] / variances
    return np.asarray(chosen[roughness <= 2 * np.median(roughness)])


def _third_moment(blocks: Blocks, chosen: NDArray[np.intp], unit: float) -> float:
    """Measure white noise's third moment in fine detail. In photons, it is the shot variance."""
    spectra = blocks.spectra.reshape(-1, SIDE**2)[chosen] * (_FINE / unit)
    detail = DCT.T @ spectra.reshape(-1, SIDE, SIDE) @ DCT
    return float((detail * detail * detail).mean() / _FINE_SKEW)
