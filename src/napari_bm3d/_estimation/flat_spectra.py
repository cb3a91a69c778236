"""Read the spectra of flat blocks: how much is noise, and how much is texture that remains?"""

from functools import cached_property

import numpy as np

from .flat_blocks import HALVES, RADIUS, SIDE, Flags, IntensityBin, Values, mean_product
from .orientation import persistence

LOW = (RADIUS > 0) & (RADIUS < 2.5)
MIDDLE = (RADIUS >= 2.5) & (RADIUS < 5)
HIGH = RADIUS >= 6

# Texture falls from the middle to the high band as from the low to the middle one, to this power.
_TEXTURE_BEND = 1.25
_SLOWEST_FALL = 0.35
_LEAST_COLOUR = 1.3
_MOST_PEAKED = 0.05
_MOST_ORIENTED = 0.22
_LEAST_BLOCKS_FOR_COLOUR = 100


def _peakedness(spectra: Values, intensity_bin: IntensityBin, power: Values) -> float:
    """Return by how much the mean magnitude falls short of a Gaussian's; texture is sparse."""
    ratios = [
        np.abs(spectra[picked][:, band]).mean(axis=0) / np.sqrt(power[band])
        for picked, half in zip(intensity_bin.flattest, HALVES, strict=True)
        for band in [half & (LOW | MIDDLE)]
    ]
    gaussian = np.sqrt(2 / np.pi) * (1 + 0.25 / len(intensity_bin.flattest[0]))
    return float(1 - np.concatenate(ratios).mean() / gaussian)


class FlatSpectra:
    """For each intensity bin of one channel, what its flattest blocks show."""

    def __init__(self, spectra: Values, usable: Flags, bins: list[IntensityBin]) -> None:
        self._spectra, self._usable, self._bins = spectra, usable, bins
        #: [bin, coefficient]
        self.power = np.array([mean_product(spectra, spectra, each) for each in bins])
        self.power += 1e-12 * self.power.mean(axis=1, keepdims=True) + 1e-200  # for logarithms
        self.intensity = np.array([spectra[each.flattest, 0].mean() / SIDE for each in bins])
        self.population = np.array([each.population for each in bins], float)
        self.picked = np.array([len(each.flattest[0]) for each in bins], float)
        self.peakedness = np.array(
            [_peakedness(spectra, *pair) for pair in zip(bins, self.power, strict=True)]
        )

    def _contrast(self) -> float:
        """Return the variance of all usable pixels, signal and noise."""
        detail = self._spectra[:, 1:]
        energies = np.einsum("bk,bk->b", detail, detail)[self._usable]
        return float(self._spectra[self._usable, 0].var() + energies.mean()) / SIDE**2

    def band(self, band: Flags) -> Values:
        return np.asarray(self.power[:, band].mean(axis=1))

    @cached_property
    def _suspicion(self) -> Values:
        """Say how much more each bin looks like texture than the cleanest ones do."""
        middle = self.band(MIDDLE)
        score = np.log(self.band(LOW) / middle) + 0.25 * np.log(middle) + 8 * self.peakedness
        order = np.argsort(score)
        cleanest = np.searchsorted(np.cumsum(self.population[order]), 0.15 * self.population.sum())
        return np.asarray(np.maximum(score - score[order[cleanest]], 0))

    def trust(self, tolerance: float = 0.25) -> Values:
        """Return weights, which sum to one, that favour large bins with no sign of texture."""
        weights = self.population * np.exp(-self._suspicion / tolerance)
        return np.asarray(weights / weights.sum())

    def is_coloured(self) -> bool:
        """Tell whether the flattest blocks show correlated noise, and not white noise or texture.

        Filtered noise is level at low frequencies and then drops: on logarithmic axes its
        spectrum bends down. Texture's is nearly straight. More bend is asked for where a mistake
        would cost more: if the blocks are not Gaussian, or hold much of the image's contrast.
        """
        trust = self.trust()
        low, middle, high = (trust @ np.log(self.band(band)) for band in (LOW, MIDDLE, HIGH))
        if self.population.sum() < _LEAST_BLOCKS_FOR_COLOUR or abs(middle - high) < np.log(
            _LEAST_COLOUR
        ):
            return False
        variance = np.exp(trust @ np.log(self.power.mean(axis=1)))
        share = np.sqrt(min(1, variance / self._contrast()))
        peakedness = max(0, trust @ self.peakedness)
        bend = 1.15 + 0.8 * share + 8 * peakedness
        if peakedness > _MOST_PEAKED or abs(middle - high) < bend * (low - middle):
            return False
        return persistence(self._spectra, self._usable, self._bins, trust) < _MOST_ORIENTED

    def white_levels(self) -> Values:
        """Return each bin's high band, less the texture that the other bands predict for it."""
        low, middle, high = (self.band(band)[:, None] for band in (LOW, MIDDLE, HIGH))
        levels = high * np.linspace(1, 0, 101)
        texture = np.maximum(middle - levels, 0)
        fall = np.minimum(
            (texture / np.maximum(low - levels, texture + 1e-200)) ** _TEXTURE_BEND, _SLOWEST_FALL
        )
        explained = high - levels >= fall * texture
        explained[:, -1] = True
        return np.asarray(levels[np.arange(len(levels)), explained.argmax(axis=1)])


def with_mean_coefficient(spectrum: Values) -> Values:
    """Return 8 x 8 variances. A block's mean is signal, so extrapolate it from its neighbours."""
    square = spectrum.reshape(SIDE, SIDE).copy()
    nearest = max(square[0, 1], square[1, 0])
    square[0, 0] = np.clip(square[0, 1] * square[1, 0] / square[1, 1], nearest, 3 * nearest)
    return square
