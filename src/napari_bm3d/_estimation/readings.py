"""Move between two readings of the flattest blocks: all is noise, or only the white part is."""

from typing import NamedTuple

import numpy as np

from .._simd import Matrix
from .block_bands import ACROSS, DOWN, SIDE, WHITE, WHITE_BANDS
from .evidence import Evidence, gather_evidence, steadied
from .flat_blocks import FlatBlocks, with_mean_coefficient
from .sample_blocks import BLOCKS_FOR_SPECTRUM

#: Fitted by `benchmarks/fit_evidence.py`. First the log-odds for noise from each sign: none, the
#: share of the contrast, peakedness, both together, orientation with the share, a white floor, the
#: depth of the fall, a knee, no other picture. Then the logarithm of the texture mixed in: from the
#: rise, and from steepening. "No other picture" is set by hand: too few scenes have it for a fit.
WEIGHTS = np.array([0.88, 0.39, -1.39, -4.53, -5.49, -2.44, 2.04, 3.38, -8.0, 8.99, 2.87])
SIGNS = 9
# A spectrum whose bands are this close to the white level is taken as white. Set on the benchmark.
_AS_GOOD_AS_WHITE = 0.07
_MILD = 0.2  # flat blocks any further from white that are read as white hold texture
# The caution's logarithm: for plainly coloured noise, and where noise that is nearly white is most
# of the image. Guided by a regression of the best of five strengths over the benchmark's fitting
# half.
_CAUTION, _FOR_FAINTNESS, _WHERE_NOISE_RULES = 0.07, 0.19, 0.8
# Beyond these beliefs, one reading is taken whole, so that a plain case is measured without bias.
_SURE = 0.15, 0.8
# Evidence is thin between these beliefs. It matters where the readings' sigmas differ twofold.
_THIN, _WIDE = (0.2, 0.55), 4
_FAINT = 0.2  # at a larger share of the contrast, denoising gains even with a poor estimate

_DIAGONALS = [np.flatnonzero(total == DOWN + ACROSS) for total in range(2 * SIDE - 2, 0, -1)]
_BELOW = np.where(DOWN < SIDE - 1, np.arange(SIDE**2) + SIDE, 0)
_BESIDE = np.where(ACROSS < SIDE - 1, np.arange(SIDE**2) + 1, 0)


class Reading(NamedTuple):
    """The noise that some flat blocks show, relative to the variance that was expected."""

    spectrum: Matrix
    is_white: bool
    #: How likely it is that the flattest blocks are noise, and not texture.
    belief: float = 0.0
    caution: float = 1.0
    #: If the choice is in doubt, the variances of the white and the flat reading over this one's.
    alternatives: tuple[float, float] | None = None


def belief_in(evidence: Evidence, weights: Matrix = WEIGHTS, prior: float = 0.0) -> Matrix:
    return np.asarray(0.5 + 0.5 * np.tanh((evidence.against @ weights[:SIGNS] + prior) / 2))


def blend(flat: Matrix, white: Matrix, belief: Matrix, admixture: Matrix) -> Matrix:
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


def is_nearly_white(spectrum: Matrix, flat: FlatBlocks, belief: float = 1.0) -> bool:
    """A spectrum must be further from white where it is doubted, or faint beside the picture."""
    weight = max(belief, 0.5) * min(2 * flat.share**0.5, 1)
    return _from_white(spectrum, flat) * weight < _AS_GOOD_AS_WHITE


def is_plain(flat: FlatBlocks) -> bool:
    """Tell whether the flattest blocks show white noise with next to no texture."""
    return _from_white(flat.spectrum, flat) < _MILD


def is_coarse(flat: FlatBlocks) -> bool:
    """Tell whether the two readings are far enough apart for the choice to matter."""
    return bool(flat.spectrum.mean() > _WIDE * flat.white)


def hides_its_noise(flat: FlatBlocks) -> bool:
    """Tell whether faint white noise lies so far under texture that its level is extrapolated."""
    return bool(flat.spectrum @ WHITE_BANDS[:, 1] > _WIDE * flat.white and flat.share < _FAINT)


def _caution(spectrum: Matrix, flat: FlatBlocks) -> float:
    """Return how much harder to filter noise that is not white.

    Matching lines its blotches up as if they were signal, and processing leaves the flattest
    blocks quieter than the rest: the more so, the fainter the noise is beside the picture.
    """
    plain = np.tanh(3 * _from_white(spectrum, flat)) ** 2
    when_plain = _CAUTION - _FOR_FAINTNESS * np.log(flat.share + 0.02)
    return float(np.exp(plain * when_plain + (1 - plain) * _when_nearly_white(flat)))


def _when_nearly_white(flat: FlatBlocks) -> float:
    """Such noise needs caution only if its finest part is stronger in the other blocks."""
    rise = np.log(flat.power(1) @ WHITE_BANDS[:, 2] / (flat.spectrum @ WHITE_BANDS[:, 2]))
    rule = min(flat.share, 0.7) ** 3  # how far noise rules the image
    return float(_WHERE_NOISE_RULES * rule * np.interp(rise, [0.05, 0.1], [0, 1]))


def weigh_readings(flat: FlatBlocks, assume: str, prior: float = 0.0) -> Reading:
    """`prior` is what is known from elsewhere, as log-odds for correlated noise."""
    white = Reading(flat.white * WHITE, True)
    if assume == "white" or is_nearly_white(flat.spectrum, flat):
        return white
    if assume == "auto" and flat.count < BLOCKS_FOR_SPECTRUM:
        return white
    evidence = gather_evidence(flat)
    belief = np.array(1.0) if assume == "correlated" else belief_in(evidence, prior=prior)
    spectrum = blend(
        steadied(flat), np.array(flat.white), belief, evidence.admixture @ WEIGHTS[SIGNS:]
    )
    if is_nearly_white(spectrum, flat, float(belief)):
        is_mild = is_plain(flat) and belief > _THIN[0]
        caution = np.exp(_when_nearly_white(flat)) if is_mild else 1
        return white._replace(belief=float(belief), caution=float(caution))
    spectrum, alternatives = with_mean_coefficient(spectrum), None
    if _THIN[0] < belief < _THIN[1] and is_coarse(flat):
        alternatives = flat.white / spectrum.mean(), flat.spectrum.mean() / spectrum.mean()
    return Reading(spectrum, False, float(belief), _caution(spectrum, flat), alternatives)
