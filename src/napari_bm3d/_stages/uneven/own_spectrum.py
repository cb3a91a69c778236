"""Move between two readings of the flattest blocks: all is noise, or only the white part is."""

import numpy as np

from ..._arrays import Matrix
from ..._noise import ACROSS, DOWN, SIDE, WHITE, WHITE_BANDS
from .evidence import gather_evidence, steadied
from .flat_blocks import FlatBlocks, with_mean_coefficient

# The log-odds for noise from each sign: none, the share of the contrast, peakedness, both together,
# orientation with the share, a white floor, the depth of the fall, a knee, no other picture.
_SIGNS = np.array([0.88, 0.39, -1.39, -4.53, -5.49, -2.44, 2.04, 3.38, -8.0])
_KNOWN_CORRELATED = 1.5  # log-odds: the model says that other planes have such noise
_ADMIXTURES = np.array([8.99, 2.87])  # the logarithm of the texture: from the rise, and steepening
_AS_GOOD_AS_WHITE = 0.07  # for a spectrum whose bands are this close to the white level
# Beyond these beliefs, one reading is taken whole, so that a plain case is measured without bias.
_SURE = 0.15, 0.8

_DIAGONALS = [np.flatnonzero(total == DOWN + ACROSS) for total in range(2 * SIDE - 2, 0, -1)]
_BELOW = np.where(DOWN < SIDE - 1, np.arange(SIDE**2) + SIDE, 0)
_BESIDE = np.where(ACROSS < SIDE - 1, np.arange(SIDE**2) + 1, 0)


def _blend(flat: Matrix, white: Matrix, belief: Matrix, admixture: Matrix) -> Matrix:
    """Return the noise [..., coefficient], less the logarithm `admixture` of its coloured part.

    From the highest frequency down, each coefficient moves from the noise just above it towards its
    own flat power, as far as the belief goes. Doubt thus costs a little at each step, and never
    drops the estimate to the white reading, which for filtered noise is next to nothing.
    """
    own, doubt = np.log(flat), np.interp(belief, _SURE, [1, 0])[..., None]
    noise = np.empty_like(own)
    noise[..., 0] = np.log(white)  # the mean's place stands for whatever is beyond the edge
    for diagonal in _DIAGONALS:
        above = np.maximum(noise[..., _BELOW[diagonal]], noise[..., _BESIDE[diagonal]])
        noise[..., diagonal] = own[..., diagonal] + doubt * np.minimum(
            above - own[..., diagonal], 0
        )
    coloured = np.maximum(noise[..., 1:] - noise[..., :1], 0)
    noise[..., 1:] -= np.minimum(-np.expm1(-coloured) * admixture, coloured)
    return np.asarray(np.exp(noise))


def _from_white(spectrum: Matrix, flat: FlatBlocks) -> float:
    """Return how far the furthest band is from the white level, beyond what chance gives."""
    chance = np.sqrt(2 * np.sum(WHITE_BANDS**2, axis=0) / flat.picked)
    distances = abs(np.log(spectrum @ WHITE_BANDS / flat.white)) - 1.5 * chance
    return float(np.max(distances * [0.35, 1, 1]))  # the low band has some texture in any image


def _is_nearly_white(spectrum: Matrix, flat: FlatBlocks, belief: float = 1.0) -> bool:
    """A spectrum must be further from white where it is doubted, or faint beside the picture."""
    weight = max(belief, 0.5) * min(2 * flat.share**0.5, 1)
    return _from_white(spectrum, flat) * weight < _AS_GOOD_AS_WHITE


def own_spectrum(flat: FlatBlocks) -> Matrix:
    """Return the variance of each coefficient of the noise."""
    if _is_nearly_white(flat.spectrum, flat):
        return flat.white * WHITE
    evidence = gather_evidence(flat)
    belief = np.asarray(0.5 + 0.5 * np.tanh((evidence.against @ _SIGNS + _KNOWN_CORRELATED) / 2))
    admixture = evidence.admixture @ _ADMIXTURES
    spectrum = _blend(steadied(flat), np.array(flat.white), belief, admixture)
    if _is_nearly_white(spectrum, flat, float(belief)):
        return flat.white * WHITE
    return with_mean_coefficient(spectrum)
