"""Find the read noise in dim regions: shot noise is skewed, and read noise is not."""

import numpy as np
from numpy.typing import NDArray

from .._simd import Matrix
from .block_bands import DCT, RADIUS, SIDE
from .sample_blocks import Blocks
from .variance_law import Law

DIM_PHOTONS = 8  # above it, read noise and shot noise call for the same transform
_LEAST_DIM_BLOCKS, _SKEW_BLOCKS = 160, 1000

_FINE = RADIUS >= 3
_FINE_BASIS = np.kron(DCT, DCT)[_FINE]
_FINE_SKEW = float((np.einsum("ki,kj->ij", _FINE_BASIS, _FINE_BASIS) ** 3).sum()) / SIDE**2


def fit_read_noise(blocks: Blocks, law: Law) -> float:
    """Tell read noise from the shot noise of dim blocks; return 0 if too few blocks are dim."""
    variances = law.at(blocks.means).ravel()
    dim = np.flatnonzero(blocks.usable.ravel() & (variances < DIM_PHOTONS * law.gain**2))
    if len(dim) < _LEAST_DIM_BLOCKS:
        return 0.0
    dim = dim[np.argsort(variances[dim], kind="stable")[:_SKEW_BLOCKS]]
    dim = _without_edges(blocks, dim, np.maximum(variances[dim], 0.1 * law.gain**2))
    shot = _third_moment(blocks, dim, law.gain) * law.gain**2
    darkest = max(0, np.quantile(variances[dim], 0.1))
    read = np.clip(variances[dim].mean() - shot, 0, darkest)
    return float(np.sqrt(read)) if read > 0.1 * law.gain**2 else 0.0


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
