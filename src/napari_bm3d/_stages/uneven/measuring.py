"""Tell whether an image's noise is uneven, and measure its level in each plane.

Pieces are crops of one channel. Blocks have 8 x 8 pixels, and a block's bands are the mean powers
of its low, middle and high DCT frequencies. A cell is a square of blocks.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Matrix
from ..._noise import (
    BLOCK_SIDE,
    BLOCKS_FOR_SPECTRUM,
    LEAST_BLOCKS,
    WHITE,
    Blocks,
    Law,
    bands,
    block_rows,
    blocks_of,
    neighbour_mean,
    neighbour_sum,
    noise_variance,
)
from ..._noise_network import Prediction, cut_patches, predict
from ..missing_data import without_scattered_gaps
from ..row_bands import CELL


class SectionNoise(NamedTuple):
    """The noise in one channel of one plane, relative to the noise model's."""

    #: [down, across]: one sigma for the whole plane, or one for each cell that holds a block.
    sigmas: Matrix
    #: The relative variances of a block's DCT coefficients.
    spectrum: Matrix


# Limits on the two fields of `Unevenness`. Under them, adapting to the local noise level gains
# nothing. Above them, the network that judges noise models decides whether to adapt.
_LEAST_OVER_FIELD = 0.15
_LEAST_BETWEEN_PIECES = 0.12
_LEAST_ERROR = 0.1  # the least relative error of a patch's variance, however sure the network is


class Unevenness(NamedTuple):
    """Standard deviations of the logarithm of the noise's variance."""

    within_pieces: float = 0.0
    between_pieces: float = 0.0

    @property
    def exceeds_thresholds(self) -> tuple[bool, bool]:
        return self.within_pieces > _LEAST_OVER_FIELD, self.between_pieces > _LEAST_BETWEEN_PIECES


def _patch_levels(prediction: Prediction) -> Matrix:
    """Return each patch's log variance, less what its brightness explains."""
    brightness = prediction.patches.brightness
    expected = np.interp(brightness, prediction.knots, np.log(prediction.variances))
    return np.asarray(np.log(prediction.patch_variances) - expected)


def unevenness_of(prediction: Prediction) -> Unevenness:
    """Measure how the noise varies within and between pieces."""
    patches = prediction.patches
    levels = patches.on_grid(_patch_levels(prediction))
    weights = patches.on_grid(1 / (prediction.patch_errors**2 + _LEAST_ERROR**2))
    totals = weights.sum(axis=(1, 2), keepdims=True)
    piece_levels = (weights * levels).sum(axis=(1, 2), keepdims=True) / (totals + 1e-200)
    piece_weights = np.minimum(totals, np.median(totals[totals > 0]))
    between = np.average(
        (piece_levels - np.average(piece_levels, weights=piece_weights)) ** 2, weights=piece_weights
    )
    # Use the covariance of neighbouring patches: the variance would include each patch's own error.
    residuals = np.sqrt(weights) * (levels - piece_levels)
    pairs = np.sum(np.sqrt(weights) * neighbour_sum(np.sqrt(weights)))
    within = np.sum(residuals * neighbour_sum(residuals)) / (pairs + 1e-200)
    return Unevenness(float(max(within, 0) ** 0.5), float(between**0.5))


#: Blocks along each side of a cell. The noise map has one value for each cell.
CELL_BLOCKS = 3
# A block has half the weight when its low and middle bands are this many times the noise around
# it. Noise alone reaches that in one block of a hundred.
_ROUGH = 2.0
# A cell has half the weight at this much texture, which is three times what pure noise gives.
_TEXTURED = 0.4
# In smoothing, the noise level of a cell's wider surroundings has the weight of this many flat
# blocks. One block gives the level to within 25 %, and the surroundings are about as far off.
_PRIOR_BLOCKS = 1.0


class CellLevels(NamedTuple):
    """The noise's log variance in each cell (piece, down, across), and its weight in blocks."""

    logarithms: Matrix
    weights: Matrix

    def of_pieces(self) -> Matrix:
        """Return each piece's weighted median, which resists texture, or 0 if it has no weight."""
        values, weights = (cells.reshape(len(cells), -1) for cells in self)
        order = np.argsort(values, axis=1)
        cumulative = np.take_along_axis(weights, order, 1).cumsum(axis=1)
        middles = np.argmax(cumulative >= cumulative[:, -1:] / 2, axis=1)
        pieces = np.arange(len(values))
        medians = np.where(cumulative[:, -1] > 0, values[pieces, order[pieces, middles]], 0)
        return np.asarray(medians[:, None, None])

    def smoothed(self) -> Matrix:
        """Return smooth log variances. Where texture hides the noise, wider surroundings count."""
        result = self.of_pieces()
        for width in (4, 2, 1):
            down, across = (_gaussian(length, width) for length in self.weights.shape[1:])
            stacked = np.array([self.weights * (self.logarithms - result), self.weights])
            sums, weights = np.einsum(
                "ij,spkj->spki", across, np.einsum("ij,spjk->spik", down, stacked)
            )
            result = result + sums / (weights + _PRIOR_BLOCKS)
        return result


def _gaussian(length: int, width: float) -> Matrix:
    """Return the matrix that blurs `length` values by a Gaussian, whose peak is one."""
    return np.asarray(np.exp(-0.5 * (np.subtract.outer(*[np.arange(length)] * 2) / width) ** 2))


def _cell_sums(values: Matrix) -> Matrix:
    for axis in (1, 2):
        values = np.add.reduceat(values, range(0, values.shape[axis], CELL_BLOCKS), axis)
    return values


def _flatness(powers: Matrix, usable: Flags) -> Matrix:
    """Weigh blocks by their flatness, given their `powers` (piece, down, across, band).

    A block's own high band is ignored: the noise is measured there, and would be biased low.
    """
    around = neighbour_mean(powers[..., 2], usable) + 1e-200
    roughness = np.minimum((powers[..., 0] + 2 * powers[..., 1]) / (3 * _ROUGH * around), 1e10)
    return np.asarray(usable / (1 + np.square(np.square(roughness))))


def cell_levels(powers: Matrix, usable: Flags, *, is_white: bool) -> CellLevels:
    """Measure each cell's noise from its blocks' `powers` (piece, down, across, band)."""
    weights = _flatness(powers, usable)
    counts = _cell_sums(weights)
    means = _cell_sums(powers * weights[..., None]) / (counts[..., None] + 1e-200)
    logarithms = np.log(means + 1e-200)
    # Texture shows as an excess of the low and middle bands over the high one.
    excess = logarithms[..., :2] - logarithms[..., 2:]
    if not is_white and counts.any():
        # A measured spectrum has errors, so texture is taken relative to the flatter cells.
        measured = excess[counts > 0]
        excess -= (
            measured[measured.sum(axis=1) <= np.quantile(measured.sum(axis=1), 0.5)]
            .mean(axis=0)
            .clip(0)
        )
    # Texture is judged with the neighbours too, so that no cell amid it passes by chance.
    texture = np.hypot(excess[..., 1], 0.3 * excess[..., 0].clip(0))
    texture = (texture + neighbour_mean(texture, counts > 0)) / 2
    return CellLevels(
        np.log(noise_variance(means) + 1e-200), counts / (1 + (texture / _TEXTURED) ** 6)
    )


#: How many values `map_traits` returns.
MAP_TRAITS = 8


def map_traits(prediction: Prediction, blocks: Blocks, law: Law) -> Matrix:
    """Describe the map of the noise that these blocks would give, for the judge.

    A map that follows texture rests on few flat blocks, and lies above the network's own levels.
    """
    spectrum = WHITE if law.spectrum is None else law.spectrum.ravel()
    powers = blocks.powers @ bands(spectrum) / (law.variances(blocks.means)[..., None] + 1e-200)
    cells = cell_levels(powers, blocks.usable, is_white=law.spectrum is None)
    shares, levels = [0.1, 0.5, 0.9], cells.smoothed()
    mapped, predicted = (np.quantile(each, shares) for each in (levels, _patch_levels(prediction)))
    support = [each.mean() for each in (cells.weights, cells.weights[levels >= mapped[-1]])]
    return np.asarray(np.arcsinh(2 * np.r_[mapped, mapped - predicted, np.sqrt(support) / 2]))


_STRIDE = CELL // CELL_BLOCKS  # pixels from one block to the next
_COEFFICIENT_SLACK = 1.2  # allows for the sampling error of one coefficient's variance


def measure_section(plane: Floats, missing: Flags, spectrum: Matrix, uneven: str) -> SectionNoise:
    """Measure the noise of a plane (y, x), which the model gives `spectrum` and a variance of one.

    `uneven` says where the level changes: over the "field", between "planes", or "both".
    """
    as_modelled = SectionNoise(np.ones((1, 1)), spectrum)
    if min(plane.shape) < BLOCK_SIDE:
        return as_modelled
    pieces = plane[None].astype(float)
    if missing.any():
        pieces[0, missing] = np.nan
        pieces = without_scattered_gaps(pieces, ~missing[None])
    blocks = blocks_of(block_rows(pieces, _STRIDE))
    if (usable := blocks.usable.sum()) < LEAST_BLOCKS:
        return as_modelled
    # Shifting a plane by part of a pixel, or refocusing it, changes its noise's spectrum too.
    may_differ = uneven != "field" and np.ptp(spectrum) and usable >= BLOCKS_FOR_SPECTRUM
    if may_differ and len((patches := cut_patches(pieces)).pixels):
        variances = predict(
            patches, patches.surroundings(pieces), "correlated"
        ).coefficient_variances
        # No plane has more low-frequency noise than the model, so any excess there is texture.
        variances = np.minimum(
            variances, spectrum * (variances @ bands(spectrum)[:, 1:]).max() * _COEFFICIENT_SLACK
        )
        if uneven == "planes":
            return SectionNoise(
                np.sqrt(variances.mean()).reshape(1, 1), variances / variances.mean()
            )
        spectrum = variances / variances.mean()
    cells = cell_levels(
        blocks.powers @ bands(spectrum), blocks.usable, is_white=not np.ptp(spectrum)
    )
    logarithms = cells.of_pieces() if uneven == "planes" else cells.smoothed()
    return SectionNoise(np.exp(logarithms[0] / 2), spectrum)
