"""Tell whether the noise's level changes over the field, or from plane to plane."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._simd import Matrix
from .block_bands import WHITE_BANDS, bands
from .flat_blocks import FlatBlocks
from .level_map import CELL_BLOCKS, cell_levels
from .readings import Reading, weigh_readings
from .sample_blocks import BLOCKS_FOR_SPECTRUM, FEW_BLOCKS, Blocks

# Spreads of the variance's logarithm: over the field for white and for correlated noise, and
# between pieces. At these, following the level gains as much on the fitting half of the benchmark
# as it loses by following texture, which correlated noise resembles more.
_OVER_FIELD, _CORRELATED_OVER_FIELD, _BETWEEN_PIECES = 0.15, 0.3, 0.12
# Pieces whose middle bands stand this differently over their high ones; chance gives half as much.
_UNLIKE_FALLS = 0.5
# The low band over the high one, in the plainest blocks of a region. Noise alone gives a half.
_PLAIN = 0.85
_DOUBTFUL = 1.8  # the same in its typical block, where noise alone gives one
_WIDEST = 4  # the logarithm of a variance's range; flat-fielding does not make sigma sevenfold


class Unevenness(NamedTuple):
    within_pieces: bool = False
    between_pieces: bool = False
    #: Whether what is uneven within the pieces could as well be a fine texture.
    is_doubtful: bool = False


def _roughness_where_loud(powers: Matrix, levels: Matrix) -> float:
    """Return the low band over the high one at high `levels`, or infinity if that is texture.

    More noise would hide more of the picture, so those blocks would look no rougher than others.
    """
    lowest, highest = np.quantile(levels, [0.05, 0.98])
    roughness = powers[:, 0] / (powers[:, 2] + 1e-200)
    quiet = roughness[levels <= lowest + (highest - lowest) / 4]
    loud = roughness[levels >= highest - (highest - lowest) / 3]
    is_rougher = np.quantile(loud, 0.15) > max(_PLAIN, 1.2 * np.quantile(quiet, 0.15))
    return np.inf if is_rougher or highest - lowest > _WIDEST else float(np.median(loud))


class FieldMeter:
    """Maps the level as the denoisers will, for noise of one spectrum."""

    def __init__(self, blocks: Blocks, spectrum: Matrix) -> None:
        self._powers, self._usable = blocks.powers @ bands(spectrum), blocks.usable
        self._is_white = not np.ptp(spectrum)

    def measure(self, variances: Matrix) -> tuple[Unevenness, Matrix]:
        """Return the verdict, and each block's level relative to these variances."""
        powers = self._powers / variances[..., None]
        cells = cell_levels(powers, self._usable, is_white=self._is_white)
        weights = cells.weights / (cells.weights.sum() + 1e-200)
        field, pieces = cells.smoothed(), cells.of_pieces()
        mean = np.sum(weights * pieces)
        # Each piece counts once, however textured, if it shows enough noise.
        counts = cells.weights.sum(axis=(1, 2), keepdims=True)
        votes = counts / (counts + FEW_BLOCKS)
        between = np.sum(votes * ((pieces - mean) ** 2 - 0.1 / (counts + 1))) / (
            votes.sum() + 1e-200
        )
        # Textured blocks count as even: there is little to gain where the noise cannot be seen.
        within = np.sum(cells.weights * (field - pieces) ** 2) / self._usable.sum()
        limit = _OVER_FIELD if self._is_white else _CORRELATED_OVER_FIELD
        down, across = (np.arange(length) // CELL_BLOCKS for length in variances.shape[1:])
        relative = (field - pieces)[:, down][:, :, across][self._usable]
        roughness = np.inf
        if within > limit**2:
            roughness = _roughness_where_loud(powers[self._usable], relative)
        verdict = Unevenness(
            roughness < np.inf, bool(between > _BETWEEN_PIECES**2), _DOUBTFUL < roughness < np.inf
        )
        return verdict, np.exp(field - mean)[:, down][:, :, across]


def unlike_the_others(flat: FlatBlocks) -> Reading | None:
    """Return the reading of the piece with the coarsest noise, if the pieces' spectra differ.

    Planes do so that were shifted by parts of a pixel, or that were taken at another focus.
    """
    blocks, pieces = flat.blocks, []
    for piece in range(min(len(blocks.usable), 8)):
        if blocks.usable[piece].sum() >= BLOCKS_FOR_SPECTRUM:
            own = replace(
                blocks, spectra=blocks.spectra[piece, None], usable=blocks.usable[piece, None]
            )
            pieces.append(FlatBlocks(own, flat.variances[piece, None]))
    falls = [-np.diff(np.log(each.spectrum @ WHITE_BANDS))[1] for each in pieces]
    if len(falls) < 2 or np.ptp(falls) < _UNLIKE_FALLS:
        return None
    reading = weigh_readings(pieces[int(np.argmax(falls))], "auto")
    return reading if not reading.is_white and reading.belief > 0.5 else None
