"""The light of a point through an objective, at any radius and focus.

The field is that of Richards and Wolf, for a dipole of no fixed direction. A sample of another
index adds the path difference of Gibson and Lanni, and Fresnel's losses at the coverslip.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Matrix

_MOST_ANGLES = 4000


@dataclass(frozen=True)
class Objective:
    na: float
    index: float
    sample_index: float
    #: Of the point, in micrometres from the coverslip.
    depth: float

    def resolution(self, wavelength: float) -> float:
        """Return the radius of the Airy disc."""
        return 0.61 * wavelength / self.na

    def focal_depth(self, wavelength: float) -> float:
        """Return the distance from the focus to the first dark place on the axis."""
        return wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    def intensity(self, wavelength: float, radii: Matrix, foci: Matrix) -> Matrix:
        """Return [focus, radius]. A focus is how far the objective has moved into the sample."""
        from scipy import special  # slow to import

        k, n, ns = 2 * np.pi / wavelength, self.index, self.sample_index
        turns = (self.na * radii.max() + n * abs(foci).max() + ns * self.depth) / wavelength
        count, widest = min(100 + int(12 * turns), _MOST_ANGLES), math.asin(self.na / n)
        angles = (np.arange(count) + 0.5) * widest / count
        sine, cosine = np.sin(angles), np.cos(angles)
        inner_sine = sine * n / ns
        inner_cosine = np.sqrt(1 - inner_sine**2 + 0j)  # beyond the critical angle, light decays
        s = 2 * n * cosine / (n * cosine + ns * inner_cosine)
        p = 2 * n * cosine / (ns * cosine + n * inner_cosine)
        paths = ns * self.depth * inner_cosine - n * np.outer(foci, cosine)
        waves = np.exp(1j * k * paths) * np.sqrt(cosine) * sine
        across = np.outer(k * n * sine, radii)
        j0, j1 = special.j0(across), special.j1(across)
        j2 = np.divide(2 * j1, across, out=np.ones_like(j1), where=across > 0) - j0
        fields = (
            (s + p * inner_cosine, j0),
            (2**0.5 * p * inner_sine, j1),
            (s - p * inner_cosine, j2),
        )
        return np.asarray(sum(abs((waves * weight) @ bessel) ** 2 for weight, bessel in fields))


def through_pinhole(emitted: Matrix, radii: Matrix, radius: float, count: int) -> Matrix:
    """Return the light [focus, radius] in a disc that is off the point by each of `count` radii."""
    off, rings = radii[:count, None], radii
    with np.errstate(divide="ignore", invalid="ignore"):
        cosines = np.nan_to_num((off**2 + rings**2 - radius**2) / (2 * off * rings))
    return np.asarray(emitted @ (np.arccos(cosines.clip(-1, 1)) * rings).T)
