"""Bring a plane whose noise is uneven to one level."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._simd import Flags, Floats, Matrix
from .local_means import local_mean, spread_cells


class SectionNoise(NamedTuple):
    """One plane's noise, relative to the model's."""

    #: One for the whole plane, or one for each cell that holds a block.
    sigmas: Matrix
    spectrum: Matrix


#: Measures a plane, given its missing pixels, the model's spectrum and how the noise is uneven.
Measure = Callable[[Floats, Flags, Matrix, str], SectionNoise]


class Evened(NamedTuple):
    """`plane` is the original less `base`, over `scale`."""

    plane: Floats
    base: Floats
    scale: Floats

    @staticmethod
    def of(plane: Floats, sigmas: Matrix) -> "Evened":
        # A plane without noise gets a sigma that float32 can still divide by.
        scale = np.maximum(sigmas, 1e-6 * np.ptp(plane) + 1e-20).astype(np.float32)
        if scale.size == 1:
            return Evened(plane / scale, np.zeros_like(scale), scale)
        # Dividing the signal's level by the map would print the map on the image.
        scale, base = spread_cells(scale, plane.shape), local_mean(plane)
        return Evened((plane - base) / scale, base, scale)

    def undo(self, denoised: Floats) -> Floats:
        return denoised * self.scale + self.base
