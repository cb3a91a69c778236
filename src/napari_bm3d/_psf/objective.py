"""The light around an objective's focus.

The field is that of Richards and Wolf, for a randomly oriented dipole. A sample whose index differs
from the immersion's adds Gibson and Lanni's path difference, and Fresnel losses at the coverslip.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Matrix
from .._checks import check_range

_MAX_ANGLES = 4000  # the most samples in the integral over the aperture
#: The refractive index of the usual immersion, up to each NA: air, water and oil.
_IMMERSIONS = {0.95: 1.0, 1.27: 1.333, math.inf: 1.515}


@dataclass(frozen=True)
class Objective:
    na: float
    #: The refractive index of the immersion.
    index: float
    sample_index: float
    #: The point source's distance from the coverslip, in micrometres.
    depth: float

    def resolution(self, wavelength: float) -> float:
        """Return the radius of the Airy disc."""
        return 0.61 * wavelength / self.na

    def focal_depth(self, wavelength: float) -> float:
        """Return the distance from the focus to the first minimum on the optical axis."""
        return wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    def intensity(self, wavelength: float, radii: Matrix, foci: Matrix) -> Matrix:
        """Return the intensity [focus, radius].

        A focus is how far the objective has moved into the sample.
        """
        from scipy import special  # slow to import

        k, n, ns = 2 * np.pi / wavelength, self.index, self.sample_index
        # The faster the integrand oscillates across the aperture, the more angles it needs.
        cycles = (self.na * radii.max() + n * abs(foci).max() + ns * self.depth) / wavelength
        count, max_angle = min(100 + int(12 * cycles), _MAX_ANGLES), math.asin(self.na / n)
        angles = (np.arange(count) + 0.5) * max_angle / count
        sine, cosine = np.sin(angles), np.cos(angles)
        sample_sine = sine * n / ns
        sample_cosine = np.sqrt(1 - sample_sine**2 + 0j)  # beyond the critical angle, light decays
        # Fresnel's transmission coefficients, for s and p polarisation.
        s = 2 * n * cosine / (n * cosine + ns * sample_cosine)
        p = 2 * n * cosine / (ns * cosine + n * sample_cosine)
        paths = ns * self.depth * sample_cosine - n * np.outer(foci, cosine)
        waves = np.exp(1j * k * paths) * np.sqrt(cosine) * sine
        argument = np.outer(k * n * sine, radii)
        j0, j1 = special.j0(argument), special.j1(argument)
        j2 = np.divide(2 * j1, argument, out=np.ones_like(j1), where=argument > 0) - j0
        fields = (
            (s + p * sample_cosine, j0),
            (2**0.5 * p * sample_sine, j1),
            (s - p * sample_cosine, j2),
        )
        return np.asarray(sum(abs((waves * weight) @ bessel) ** 2 for weight, bessel in fields))


def checked_objective(na: Any, index: Any, sample_index: Any, depth: Any) -> Objective:
    check_range("na", na, 0.01, 1.7, "Give the numerical aperture on the objective, such as 1.4.")
    if index is None:
        index = next((n for max_na, n in _IMMERSIONS.items() if na <= max_na))
    advice = "Give a refractive index: 1 for air, 1.333 for water, 1.515 for oil."
    check_range("index", index, 1, 2, advice)
    sample_index = index if sample_index is None else sample_index
    check_range("sample_index", sample_index, 1, 2, advice)
    if na >= index:
        raise ValueError(
            f"na is {na:g}, but an aperture is always under the immersion's index, which is "
            f"{index:g}. {advice}"
        )
    check_range("depth", depth, 0, 500, "Give the distance from the coverslip in micrometres.")
    return Objective(float(na), float(index), float(sample_index), float(depth))
