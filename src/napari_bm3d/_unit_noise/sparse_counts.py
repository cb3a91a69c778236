"""Where photons are too few to stabilise, mix them with an estimate from binned pixels.

A mix that holds a share of the counts has the variance of counts that are larger by that share
squared, so the usual transform serves it (after Azzari and Foi 2016). The share rises with the
light around each pixel, and is one where there is enough.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._section import as_floats
from .._simd import Flags, Floats, Matrix
from .anscombe import Stabiliser
from .binning import binned, unbinned
from .filters import largest_around, smoothed
from .local_means import restore_flux
from .missing_pixels import fill_gaps

#: How often pixels may be binned by two. A fourth time gains nothing at a twentieth of a photon.
MOST_HALVINGS = 3
# The share is (photons / _ENOUGH) ** _RISE, and at least _LEAST_SHARE. These and the constants for
# spots are set on the fitting scenes of `benchmarks/dim_light.py`.
_ENOUGH, _RISE, _LEAST_SHARE = 8.0, 0.375, 0.15
# A spot of this width that was removed comes back between these numbers of sigmas.
_SPOT, _SIGNIFICANT = 1.5, (3.7, 5.2)
_MOST_AT_ONCE = 0.7  # photons over the noise, that one pixel may add to a spot
_DARKEST = 0.02  # photons; keeps an empty region's noise above zero
_LARGEST = 1e12  # photons; beyond, float32 rounds by more than the noise
_HALVES = 2, 2
_NEAR, _AROUND = np.ones(3), np.convolve(np.ones(11), np.ones(11))
_AS_A_SPOT = np.exp(-0.5 * (np.arange(-4, 5) / _SPOT) ** 2)


def which_are_dim(planes: NDArray[Any], stabiliser: Stabiliser) -> Flags:
    """Tell of each whether the share would be well under one in any square of 8 x 8 pixels."""
    count, (down, across) = len(planes), (side // 8 for side in planes.shape[1:])
    if not stabiliser.gain or min(down, across) < 2:
        return np.zeros(count, bool)
    pixels = as_floats(planes) if np.ma.is_masked(planes) else np.ma.getdata(planes)
    pixels = pixels[:, : 8 * down, : 8 * across]
    with np.errstate(invalid="ignore", over="ignore"):
        if stabiliser.counts(pixels.min().astype(float)) >= 0.5 * _ENOUGH:  # the quick, usual case
            return np.zeros(count, bool)
        sums = pixels.reshape(count, down, 8, -1).sum(2, float).reshape(count, -1, 8).sum(2)
        counts = abs(stabiliser.counts(sums / 64))
    # A missing pixel hides its square, which may be a dim one.
    return np.asarray((counts < 0.5 * _ENOUGH).any(axis=1) | (np.isnan(counts).mean(axis=1) > 0.5))


def _power(values: Floats, exponent: float) -> Floats:
    """NumPy has vectors for these two on every processor, but not for its own power."""
    return np.asarray(np.exp(np.log(values) * np.float32(exponent)))


@dataclass(frozen=True)
class Counts:
    """Planes (plane, y, x) as numbers that equal their variance: photons plus read noise²."""

    stabiliser: Stabiliser
    #: With stand-ins for the `missing` ones.
    values: Floats
    missing: Flags

    @staticmethod
    def of(planes: Matrix, stabiliser: Stabiliser) -> "Counts":
        with np.errstate(invalid="ignore", over="ignore"):
            values = stabiliser.counts(planes).astype(np.float32)
        missing = ~(abs(values) < _LARGEST)
        for i in np.flatnonzero(missing.any(axis=(1, 2))):
            fill_gaps(values[i], missing[i])
        return Counts(stabiliser, values, missing)

    def halved(self) -> Matrix:
        """Return the means of 2 x 2 pixels, in the image's units."""
        return self.stabiliser.signal(binned(self.values, _HALVES))

    def _enlarged(self, small: Floats) -> Floats:
        return unbinned(small, _HALVES, self.values.shape)

    def mixed(self, halved: Matrix) -> tuple[Matrix, Floats]:
        """Return planes that have the modelled noise, and the shares, from a denoised `halved`."""
        small = self.stabiliser.counts(halved).astype(np.float32)
        # Padding far under the dark level counts as light, so that its edge stays sharp.
        light = smoothed(largest_around(abs(small)), _NEAR) * np.float32(1 / _ENOUGH)
        shares = _power(np.clip(light, _LEAST_SHARE ** (1 / _RISE), 1), _RISE)
        shares = np.clip(self._enlarged(shares), _LEAST_SHARE / 2, 1)
        pilot = self._enlarged(small)
        # Beside a very bright edge, the pilot rings.
        np.maximum(shares, abs(pilot) > _ENOUGH, out=shares)
        np.maximum(pilot, 0, out=pilot)
        mix = (pilot + shares * (self.values - pilot)) / (shares * shares)
        mix[self.missing] = np.nan
        return self.stabiliser.signal(mix), shares

    def lift(self, shares: Floats) -> Floats:
        """Return what gives the stabilised mix the contrast that the changing share takes away.

        With it, the transform's slope is one over the mix's noise at every level.
        """
        size = (1 / (0.5 - _RISE) - 2) * _ENOUGH**0.5 / self.stabiliser.sigma_factor
        return np.asarray((_power(shares, 0.5 / _RISE - 1) - 1) * np.float32(size))

    def unmixed(self, denoised: Matrix, shares: Floats, *, is_final: bool) -> Matrix:
        """Undo the scaling of `mixed`."""
        estimate = self.stabiliser.counts(denoised).astype(np.float32) * (shares * shares)
        np.copyto(estimate, self.values, where=~np.isfinite(estimate))
        if is_final:
            np.maximum(estimate, np.minimum(self.values, 0), out=estimate)  # but for padding
            estimate += _lost_spots(self.values, estimate) * (1 - np.square(shares * shares))
            deviations = np.sqrt(np.maximum(estimate, 0) + np.float32(_DARKEST))
            restore_flux(self.values, estimate, deviations, self.missing)
        return self.stabiliser.signal(estimate)


def _lost_spots(counts: Floats, estimate: Floats) -> Floats:
    """Return the smoothed residual where more photons lie together than chance would put there."""
    blurred = partial(smoothed, weights=_AS_A_SPOT)
    rate = np.maximum(estimate, 0)
    # One photon that an EMCCD has multiplied far more than usual is no spot.
    found = np.maximum(blurred(np.minimum(counts, rate + 2 * np.sqrt(rate) + _MOST_AT_ONCE)), 1e-9)
    # The estimate may hold a part of the spot already, which must not count against it.
    around = smoothed(rate, _AROUND)
    expected = np.maximum(np.minimum(blurred(rate), around), 0) + _DARKEST / 4
    # Poisson's likelihood ratio, as few photons are far from Gaussian.
    ratio = found * np.log(np.maximum(found / expected, 1)) - (found - expected).clip(0)
    least, most = _SIGNIFICANT
    sigmas = np.sqrt(8 * np.pi * _SPOT**2 * abs(ratio))
    weights = np.clip((sigmas - least) / (most - least), 0, 1)
    return np.asarray(blurred(counts - estimate) * smoothed(largest_around(weights), _NEAR))
