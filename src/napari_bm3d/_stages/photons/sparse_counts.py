"""Where photons are too few to stabilise, mix them with an estimate from binned pixels.

A mix that holds a share of the counts has the variance of counts that are larger by that share
squared, so the usual transform serves it (after Azzari and Foi 2016). The share rises with the
light around each pixel, and is one where there is enough.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Floats, Matrix
from ..._section import as_floats
from ..._simd import Vector, binned, largest_around, pixelwise, smoothed, unbinned
from ..local_means import restore_flux
from ..missing_data import fill_gaps
from .stabilisers import Stabiliser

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
        mix, shares = _mix(self.values, self._enlarged(small), self._enlarged(shares))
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
        scaled = self.stabiliser.counts(denoised).astype(np.float32)
        estimate = _unmix(scaled, shares, self.values, 0 if is_final else np.inf)
        if is_final:
            estimate, deviations = _with_spots(
                estimate, shares, *_lost_spots(self.values, estimate)
            )
            restore_flux(self.values, estimate, deviations, self.missing)
        return self.stabiliser.signal(estimate)


@pixelwise
def _mix(counts: Vector, pilot: Vector, shares: Vector) -> tuple[Vector, Vector]:
    # Beside a very bright edge, the pilot rings.
    shares = abs(pilot).where_above(_ENOUGH, 1.0, shares.at_least(_LEAST_SHARE / 2).at_most(1.0))
    pilot = pilot.at_least(0.0)
    return (pilot + shares * (counts - pilot)) / (shares * shares), shares


@pixelwise
def _unmix(scaled: Vector, shares: Vector, counts: Vector, slack: Vector) -> Vector:
    """The result is at most `slack` under zero, or under the counts of padding."""
    estimate = scaled * shares * shares
    estimate = estimate.like(np.inf).where_above(abs(estimate), estimate, counts)
    return estimate.at_least(counts.at_most(0.0) - slack)


@pixelwise
def _with_spots(
    estimate: Vector, shares: Vector, residual: Vector, weights: Vector
) -> tuple[Vector, Vector]:
    """Return the new estimate, and its noise."""
    squares = shares * shares
    estimate += residual * weights * (squares.like(1.0) - squares * squares)
    return estimate, (estimate.at_least(0.0) + _DARKEST).sqrt()


@pixelwise
def _evidence(counts: Vector, estimate: Vector) -> tuple[Vector, Vector, Vector]:
    """Return the rate, the counts that may speak for a spot, and the residual."""
    rate = estimate.at_least(0.0)
    # One photon that an EMCCD has multiplied far more than usual is no spot.
    return rate, counts.at_most(rate + rate.sqrt() * 2 + _MOST_AT_ONCE), counts - estimate


@pixelwise
def _excess(found: Vector, own: Vector, around: Vector) -> Vector:
    """The estimate may hold a part of the spot already, which must not count against it."""
    return (found / (own.at_most(around).at_least(0.0) + _DARKEST / 4)).at_least(1.0)


@pixelwise
def _significance(found: Vector, excess: Vector, logarithm: Vector) -> Vector:
    """By Poisson's likelihood ratio, as few photons are far from Gaussian."""
    ratio, (least, most) = found * (logarithm + 1 / excess - 1), _SIGNIFICANT
    sigmas = (abs(ratio) * (8 * np.pi * _SPOT**2)).sqrt()
    return ((sigmas - least) * (1 / (most - least))).at_least(0.0).at_most(1.0)


def _lost_spots(counts: Floats, estimate: Floats) -> tuple[Floats, Floats]:
    """Return the smoothed residual, and where more photons lie together than chance would put."""
    rate, capped, residual = _evidence(counts, estimate)
    found = smoothed(capped, _AS_A_SPOT)
    excess = _excess(found, smoothed(rate, _AS_A_SPOT), smoothed(rate, _AROUND))
    weights = _significance(found, excess, np.log(excess))
    return smoothed(residual, _AS_A_SPOT), smoothed(largest_around(weights), _NEAR)
