"""Find the flattest 8 x 8 blocks at each intensity, and measure their spectra.

Picking blocks by their own energy would pick those where the noise happens to be weak, and
underestimate it several times over if it is correlated. So the DCT coefficients are split like a
chessboard: each half is measured in blocks that were picked by the other half and by their
neighbours, which do not share its noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._noise import SPECTRUM_SIZE, dct_matrix

SIDE = SPECTRUM_SIZE
Values = NDArray[np.float64]
Flags = NDArray[np.bool_]

_V, _U = np.indices((SIDE, SIDE)).reshape(2, -1)
#: The distance of each coefficient from the mean, in frequency.
RADIUS = np.hypot(_V, _U)
HALVES = [(RADIUS > 0) & (parity == (_V + _U) % 2) for parity in (0, 1)]
# Structure shows most at low frequencies.
_ROUGHNESS = np.column_stack([half / (4 + RADIUS**2) for half in HALVES])
DCT = dct_matrix(SIDE)

_BINS = 16
_LEAST_BIN = 24
_FLATTEST = 0.25
_LEAST_PICKED = 8
_SPIKE = 6
_LARGEST = 1e60  # beyond it, powers of variances overflow


@dataclass(frozen=True)
class Blocks:
    """The blocks of one channel, in the order of its pieces, rows and columns."""

    spectra: Values
    #: Whether each shows the noise: finite, and neither padding, clipped nor hit by a hot pixel.
    usable: Flags
    roughness: Values
    #: The numbers of pieces, and of blocks down and across each.
    grid: tuple[int, ...]
    finite_count: int

    @property
    def means(self) -> Values:
        return self.spectra[:, 0] / SIDE


@dataclass(frozen=True)
class IntensityBin:
    """Blocks of similar intensity: how many, and for each half, the flattest of them."""

    population: int
    flattest: list[NDArray[np.intp]]


def _neighbour_sum(grid: Values) -> Values:
    padded = np.pad(grid, [(0, 0), (1, 1), (1, 1)])
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return np.asarray(rows[..., :-2] + rows[..., 2:] + padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1])


def _neighbour_mean(values: Values, usable: Flags) -> Values:
    """Average over the usable neighbours; a block that has none stands in for them."""
    counts = _neighbour_sum(usable.astype(float))
    sums = _neighbour_sum(np.where(usable, values, 0))
    return np.asarray(np.where(counts > 0, sums / np.maximum(counts, 1), values))


def _without(usable: Flags, suspect: Flags) -> Flags:
    """Drop the suspect blocks, unless too few others are left."""
    rest = usable & ~suspect
    return rest if rest.sum() >= max(_LEAST_BIN, 0.05 * usable.sum()) else usable


def _clipped(pixels: Values, lows: Values, highs: Values, usable: Flags, energy: Values) -> Flags:
    """Find blocks that touch a floor or a ceiling. A floor of zero photons is no clipping."""
    floor, ceiling = lows[usable].min(), highs[usable].max()
    at_floor = usable & (lows == floor)
    first_step = np.min(pixels, where=pixels > floor, initial=ceiling) - floor
    is_counted = first_step**2 > 0.05 * np.median(energy[at_floor])
    return np.asarray((highs == ceiling) | (at_floor & (not is_counted)))


def _extremes(bands: Values, pick: np.ufunc) -> Values:
    columns = pick.reduce(bands, axis=2)
    return np.asarray(pick.reduce([columns[..., x::SIDE] for x in range(SIDE)]))


def roughness_of(spectra: Values, usable: Flags, grid: tuple[int, ...]) -> Values:
    """Return [block, half]: the structure in and around a block, as seen without that half."""
    halves = (spectra * spectra).reshape(*grid, -1) @ _ROUGHNESS
    around = _neighbour_mean(halves[..., 0] + halves[..., 1], usable.reshape(grid))
    return np.asarray(halves[..., ::-1] + 0.5 * around[..., None]).reshape(-1, 2)


def measure_blocks(pieces: Values) -> Blocks:
    """Cut pieces (piece, y, x) into blocks."""
    count, down, across = len(pieces), pieces.shape[1] // SIDE, pieces.shape[2] // SIDE
    bands = pieces[:, : down * SIDE, : across * SIDE].reshape(count, down, SIDE, across * SIDE)
    lows, highs = (_extremes(bands, pick) for pick in (np.minimum, np.maximum))
    finite = (lows > -_LARGEST) & (highs < _LARGEST)
    if not finite.all():
        bands = np.where(np.abs(bands) < _LARGEST, bands, highs[finite].max(initial=0))
    # Many small products: one large one would wake BLAS threads, which then spin beside ours.
    rows = (DCT @ bands).reshape(count, down, SIDE, across, SIDE).swapaxes(2, 3)
    spectra = (rows.reshape(count, down, -1, SIDE) @ DCT.T).reshape(count, down, across, SIDE**2)
    fine = spectra[..., 4 * SIDE :]
    energy = np.einsum("...k,...k", fine, fine) / fine.shape[-1]
    constant = finite & (lows == highs)
    usable = finite & ~constant & (_neighbour_sum(constant.astype(float)) == 0)
    if usable.any():
        usable = _without(usable, energy > _SPIKE * _neighbour_mean(energy, usable))
        usable = _without(usable, _clipped(bands, lows, highs, usable, energy))
    listed, grid, usable = spectra.reshape(-1, SIDE**2), usable.shape, usable.ravel()
    return Blocks(listed, usable, roughness_of(listed, usable, grid), grid, int(finite.sum()))


def bin_by_intensity(means: Values, roughness: Values, usable: Flags) -> list[IntensityBin]:
    """Sort the usable blocks into bins that cover both the common intensities and the range."""
    order = np.flatnonzero(usable)
    order = order[np.argsort(means[order])]
    values = means[order]
    extent = values[-1 - len(values) // 500] - values[0]
    place = np.linspace(0, 1, len(values)) + np.minimum((values - values[0]) / (extent or 1), 1)
    edges = [0]
    for edge in np.searchsorted(place, np.arange(1, _BINS) * 2 / _BINS):
        if min(edge - edges[-1], len(values) - edge) >= _LEAST_BIN:
            edges.append(int(edge))
    bins = []
    for members in np.split(order, edges[1:]):
        picked = max(_LEAST_PICKED, int(_FLATTEST * len(members)))
        ranks = np.argsort(roughness[members], axis=0)[:picked]
        bins.append(IntensityBin(len(members), list(members[ranks.T])))
    return bins


def mean_product(first: Values, second: Values, intensity_bin: IntensityBin) -> Values:
    """Average the product of spectra [..., block, coefficient] over a bin's flattest blocks."""
    even, odd = (
        np.einsum("...bk,...bk->...k", first[..., picked, :], second[..., picked, :])
        * half
        / len(picked)
        for half, picked in zip(HALVES, intensity_bin.flattest, strict=True)
    )
    return np.asarray(even + odd)
