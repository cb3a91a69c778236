"""The tables that the BM3D filter needs for one stage and one channel's noise."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..._arrays import Floats, Matrix
from ..._noise import clumping, coefficient_covariances
from .bases import analysis_matrix, synthesis_matrix
from .filter_kernel import Constants
from .group_variances import LAGS
from .stage import Stage
from .transforms import row_lanes, spectrum_length

# Matching lines up blotches of noise as if they were signal, so they are filtered a little harder.
CLUMPING_POWER = 0.2


def _as_spectra(squares: Matrix, padding: float = 0.0) -> Floats:
    """Lay out [..., v, u] as the kernels do."""
    *leading, block, _ = squares.shape
    lanes = row_lanes(block)
    spectra = np.full((*leading, spectrum_length(block) // lanes, lanes), padding, np.float32)
    spectra[..., :block, :block] = squares
    return spectra.reshape(*leading, -1)


def _strengths(stage: Stage) -> Matrix:
    """Return the factor on each frequency's noise variance."""
    v, u = np.indices((stage.block, stage.block))
    centred = np.hypot(v, u) / stage.block - 0.5
    slope = np.exp(stage.tilt * centred + stage.bend * centred**2)
    return np.asarray(stage.strength * slope * np.where(v * u, stage.oblique_strength, 1))


@lru_cache(maxsize=32)
def _white_constants(stage: Stage) -> Constants:
    block, length = stage.block, spectrum_length(stage.block)
    kaiser = np.kaiser(block, stage.kaiser_beta)
    forward, inverse = np.zeros((2, block, row_lanes(block)), np.float32)
    forward[:, :block] = analysis_matrix(stage.transform, block).T
    inverse[:, :block] = synthesis_matrix(stage.transform, block).T * kaiser
    is_level = np.arange(length) == 0
    # The level is never shrunk, so its variance only adds to the weight's denominator.
    mean_rule = np.array(
        [is_level, stage.mean_strength + stage.weight_floor * is_level], np.float32
    )
    variances = np.tile(_as_spectra(_strengths(stage), 1), (stage.group_size, 1))
    no_covariances = np.empty((0, 0, length), np.float32)
    shares = np.linspace(1, stage.last_share, stage.group_size, dtype=np.float32)
    return Constants(
        forward,
        inverse,
        kaiser.astype(np.float32),
        shares,
        mean_rule,
        stage.leak,
        variances,
        no_covariances,
    )


def filter_constants(stage: Stage, density: Matrix | None, channel: int = 0) -> Constants:
    if channel:
        stage = replace(stage, strength=stage.strength * stage.chroma_strength)
    if density is None:
        return _white_constants(stage)
    table = coefficient_covariances(
        density, analysis_matrix(stage.transform, stage.block), LAGS + 1
    )
    table[LAGS] = table[:, LAGS] = 0
    table = table * (_strengths(stage) * clumping(density) ** CLUMPING_POWER)
    covariances = _as_spectra(table)
    covariances[0, 0] = _as_spectra(table[0, 0], 1)  # the padding needs a variance to divide by
    return _white_constants(stage)._replace(covariances=covariances)
