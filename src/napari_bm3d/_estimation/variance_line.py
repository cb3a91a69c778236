"""Fit variance = gain * signal + constant, where the data ask for a gain."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .flat_blocks import DCT, RADIUS, SIDE, Blocks, Values

_SIGNIFICANCE = 4
_LEAST_RISE = 1.1
_STEEP_RISE = 4
_DIM_PHOTONS = 8
_LEAST_DIM_BLOCKS = 200
_SKEW_BLOCKS = 1000
_LEAST_SKEW = 0.15
# The variance of block means, over the noise's, under which a field counts as evenly lit.
_EVEN = 0.03


class Line(NamedTuple):
    gain: float
    constant: float

    def at(self, signal: Values | float) -> Values:
        return np.asarray(self.gain * signal + self.constant)


def fit_gain(signals: Values, variances: Values, errors: Values) -> Line | None:
    """Fit a rising line to variances with these relative errors; None if a constant will do."""
    if len(signals) < 4 or not np.ptp(signals) or np.count_nonzero(variances) < 4:
        return None
    floor = variances[variances > 0].min()
    expected = np.maximum(variances, floor)
    weights = 1 / (errors * expected) ** 2
    for _ in range(8):
        centre, level = np.average([signals, variances], 1, weights)
        leverage = weights @ (signals - centre) ** 2
        gain = weights @ ((signals - centre) * variances) / leverage
        line = Line(float(gain), float(level - gain * centre))
        expected = np.maximum(line.at(signals), 0.5 * floor)
        misfit = (variances - expected) / (errors * expected)
        weights = 1 / (errors * expected) ** 2 / (1 + (misfit / 3) ** 2)
    # Scatter beyond the errors, as from a camera's tone curve, counts against the line.
    scatter = max(1, np.sqrt(np.minimum(misfit**2, 50).sum() / (len(signals) - 2)))
    rise = expected.max() / expected.min()
    if gain * np.sqrt(leverage) > _SIGNIFICANCE * scatter and rise > _LEAST_RISE:
        return line
    # Even a poor line beats a constant if the variance climbs steeply and steadily.
    steady = np.mean(np.diff(variances) > 0) > 0.75
    return line if gain > 0 and steady and rise > _STEEP_RISE else None


def fit_read_noise(blocks: Blocks, line: Line) -> float:
    """Tell read noise from the shot noise of dim blocks: only shot noise is skewed.

    Return 0 if too few blocks are dim, where the difference does not matter either.
    """
    variances = line.at(blocks.means)
    dim = np.flatnonzero(blocks.usable & (variances < _DIM_PHOTONS * line.gain**2))
    if len(dim) < _LEAST_DIM_BLOCKS:
        return 0.0
    dim = dim[np.argsort(variances[dim], kind="stable")[:_SKEW_BLOCKS]]
    dim = _without_edges(blocks, dim, np.maximum(variances[dim], 0.1 * line.gain**2))
    shot = _third_moment(blocks.spectra[dim] / line.gain) * line.gain**2
    darkest = max(0, np.quantile(variances[dim], 0.1))
    read = np.clip(variances[dim].mean() - shot, 0, darkest)
    return float(np.sqrt(read)) if read > 0.1 * line.gain**2 else 0.0


def gain_from_skew(blocks: Blocks, variance: float) -> Line | None:
    """Find the gain of an evenly lit field, whose block means differ only by their noise."""
    usable = np.flatnonzero(blocks.usable)
    means = blocks.means[usable]
    if not variance or means.var() > _EVEN * variance:
        return None
    chosen = _without_edges(blocks, usable[:: max(1, len(usable) // _SKEW_BLOCKS)], variance)
    skew = _third_moment(blocks.spectra[chosen] / variance**0.5)
    if skew < max(_LEAST_SKEW, _SIGNIFICANCE * np.sqrt(8 / (len(chosen) * SIDE**2))):
        return None
    gain = skew * variance**0.5
    return Line(gain, variance - gain * float(means.mean()))


def _without_edges(
    blocks: Blocks, chosen: NDArray[np.intp], variances: Values | float
) -> NDArray[np.intp]:
    """Drop the roughest blocks: edges are skewed too."""
    roughness = blocks.roughness[chosen].sum(axis=1) / variances
    return np.asarray(chosen[roughness <= 2 * np.median(roughness)])


def _third_moment(spectra: Values) -> float:
    """Measure white noise's third moment in fine detail. In photons, it is the shot variance."""
    fine = (RADIUS >= 3).reshape(SIDE, SIDE)
    detail = DCT.T @ (spectra.reshape(-1, SIDE, SIDE) * fine) @ DCT
    basis = np.kron(DCT, DCT)[fine.ravel()]
    high_pass = np.einsum("ki,kj->ij", basis, basis)
    return float((detail * detail * detail).mean() * SIDE**2 / (high_pass**2 * high_pass).sum())
