"""Tell whether an image's noise is uneven, and measure its level in each plane."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Matrix
from ..._noise import (
    BLOCK_SIDE,
    BLOCKS_FOR_SPECTRUM,
    LEAST_BLOCKS,
    bands,
    block_rows,
    blocks_of,
    neighbour_mean,
    neighbour_sum,
    noise_level,
)
from ..._noise_network import Prediction, cut_patches, predict
from ..local_means import CELL
from ..missing_data import without_scattered_gaps


class SectionNoise(NamedTuple):
    """One plane's noise, relative to the model's."""

    #: One for the whole plane, or one for each cell that holds a block.
    sigmas: Matrix
    spectrum: Matrix


# Under these spreads, following the level gains nothing. Above them, the judge decides.
_OVER_FIELD, _BETWEEN_PIECES = 0.15, 0.12
_LEAST_ERROR = 0.1  # of a patch's level, however sure the reader is


class Unevenness(NamedTuple):
    """Spreads of the variance's logarithm."""

    within_pieces: float = 0.0
    between_pieces: float = 0.0

    @property
    def matters(self) -> tuple[bool, bool]:
        return self.within_pieces > _OVER_FIELD, self.between_pieces > _BETWEEN_PIECES


def unevenness_of(reading: Prediction) -> Unevenness:
    """Take the variances, within and between the pieces, of what the brightness leaves open."""
    patches = reading.patches
    expected = np.interp(patches.brightness, reading.knots, np.log(reading.variances))
    levels = patches.on_grid(np.log(reading.local) - expected)
    weights = patches.on_grid(1 / (reading.local_errors**2 + _LEAST_ERROR**2))
    totals = weights.sum(axis=(1, 2), keepdims=True)
    pieces = (weights * levels).sum(axis=(1, 2), keepdims=True) / (totals + 1e-200)
    votes = np.minimum(totals, np.median(totals[totals > 0]))
    between = np.average((pieces - np.average(pieces, weights=votes)) ** 2, weights=votes)
    # Only what a patch has in common with its neighbours counts, so chance does not.
    rest = np.sqrt(weights) * (levels - pieces)
    pairs = np.sum(np.sqrt(weights) * neighbour_sum(np.sqrt(weights)))
    within = np.sum(rest * neighbour_sum(rest)) / (pairs + 1e-200)
    return Unevenness(float(max(within, 0) ** 0.5), float(between**0.5))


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


_STRIDE = CELL // CELL_BLOCKS
_SLACK = 1.2  # for the scatter of one coefficient


def measure_section(plane: Floats, missing: Flags, spectrum: Matrix, uneven: str) -> SectionNoise:
    """Return the noise of a plane that by the model has this spectrum, and a variance of one."""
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
        own = predict(patches, "auto").coefficient_variances
        # The model has the coarsest noise of all planes, so whatever is coarser still is texture.
        own = np.minimum(own, spectrum * (own @ bands(spectrum)[:, 1:]).max() * _SLACK)
        if uneven == "planes":
            return SectionNoise(np.sqrt(own.mean()).reshape(1, 1), own / own.mean())
        spectrum = own / own.mean()
    cells = cell_levels(
        blocks.powers @ bands(spectrum), blocks.usable, is_white=not np.ptp(spectrum)
    )
    logarithms = cells.of_pieces() if uneven == "planes" else cells.smoothed()
    return SectionNoise(np.exp(logarithms[0] / 2), spectrum)
