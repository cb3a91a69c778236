"""The planes that a method filters together, and their noise after the colour transform."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._methods import PaperScale, PlaneNoise
from .._noise import SPECTRUM_SIZE, binned_density, power_density
from .._simd import Floats, Matrix


def _density(spectrum: Matrix) -> Matrix | None:
    return None if np.ptp(spectrum) < 1e-6 else power_density(spectrum.reshape(SPECTRUM_SIZE, -1))


@dataclass(frozen=True)
class Basis:
    #: From three channels to planes with unit noise, or None for one channel as it is.
    matrix: Matrix | None
    #: [plane, coefficient], each with a mean of one.
    spectra: Matrix
    scale: PaperScale | None
    #: By how much the noise is taken as larger than the model has it.
    sigma_factor: float
    binning: tuple[int, int]

    def with_spectra(self, spectra: Matrix) -> "Basis":
        return self if np.array_equal(spectra, self.spectra) else replace(self, spectra=spectra)

    @cached_property
    def noise(self) -> PlaneNoise:
        return PlaneNoise(tuple(map(_density, self.spectra)), self.scale)

    @cached_property
    def binned_noise(self) -> tuple[Floats, PlaneNoise]:
        """Each plane's sigma after binning, and its noise once it is divided by that."""
        densities = [binned_density(each, self.binning) for each in self.noise.densities]
        variances = np.mean(densities, axis=(1, 2), keepdims=True)
        noise = PlaneNoise(tuple(densities / variances), self.scale)
        return np.sqrt(variances).astype(np.float32), noise
