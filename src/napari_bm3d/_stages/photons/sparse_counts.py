"""Where photons are too few to stabilise, mix them with a pilot estimate from binned pixels.

The mix is `share * counts + (1 - share) * pilot`. Divided by the share squared, its variance equals
its mean, so the Anscombe transform applies (after Azzari and Foi 2016). The share rises with the
light around each pixel, and is one where there is enough. Spots that denoising loses are put back.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Floats, Matrix
from ..._section import as_floats
from ..._simd import Vector, binned, maximum_3x3, pixelwise, smoothed, unbinned
from ..local_means import restore_flux
from ..missing_data import fill_gaps
from .stabilisers import Stabiliser

#: How many times pixels may be binned by two. A fourth gains nothing, even at 0.05 photons a pixel.
MOST_HALVINGS = 3
# The share is (photons / _ENOUGH) ** _EXPONENT, between _LEAST_SHARE and one. These three and the
# constants for spots are tuned on the fitting scenes of `benchmarks/dim_light.py`.
_ENOUGH, _EXPONENT, _LEAST_SHARE = 8.0, 0.375, 0.15
_SPOT_WIDTH = 1.5  # the residual is searched for spots of this standard deviation, in pixels
# A spot starts to be put back at the first significance, in sigmas, and is whole at the second.
_SIGNIFICANT = 3.7, 5.2
# As evidence of a spot, a pixel counts for at most its expected value, two sigmas, and this many
# photons.
_MOST_PER_PIXEL = 0.7
_DARKEST = 0.02  # photons; keeps an empty region's noise above zero
# The third stage takes the noise's variance as the estimated counts plus this, so that one photon
# in the dark is no more than about three sigmas.
_LEAST_VARIANCE = 0.125
_MOST_PHOTONS = 1e12  # beyond this, float32 rounds by more than the noise
_BINNING = 2, 2
_NARROW_TAPS, _WIDE_TAPS = np.ones(3), np.convolve(np.ones(11), np.ones(11))
_SPOT_TAPS = np.exp(-0.5 * (np.arange(-4, 5) / _SPOT_WIDTH) ** 2)


def which_are_dim(planes: NDArray[Any], stabiliser: Stabiliser) -> Flags:
    """Flag the planes that need mixing: an 8 x 8 square in them averages under `_ENOUGH` / 2."""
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
    # A missing pixel hides its square, which may be dim. So a mostly hidden plane counts as dim.
    return np.asarray((counts < 0.5 * _ENOUGH).any(axis=1) | (np.isnan(counts).mean(axis=1) > 0.5))


def _power(values: Floats, exponent: float) -> Floats:
    """NumPy vectorises `exp` and `log` on every processor, but not `power`."""
    return np.asarray(np.exp(np.log(values) * np.float32(exponent)))


@dataclass(frozen=True)
class Counts:
    """Planes (plane, y, x) as numbers that equal their variance: photons plus read noise²."""

    stabiliser: Stabiliser
    #: Pixels that are `missing` have been filled in.
    values: Floats
    missing: Flags

    @staticmethod
    def of(planes: Matrix, stabiliser: Stabiliser) -> "Counts":
        with np.errstate(invalid="ignore", over="ignore"):
            values = stabiliser.counts(planes).astype(np.float32)
        missing = ~(abs(values) < _MOST_PHOTONS)
        for i in np.flatnonzero(missing.any(axis=(1, 2))):
            fill_gaps(values[i], missing[i])
        return Counts(stabiliser, values, missing)

    def halved(self) -> Matrix:
        """Return the means of 2 x 2 pixels, in the image's units."""
        return self.stabiliser.signal(binned(self.values, _BINNING))

    def _enlarged(self, small: Floats) -> Floats:
        return unbinned(small, _BINNING, self.values.shape)

    def mixed(self, halved: Matrix) -> tuple[Matrix, Floats]:
        """Mix with the pilot `halved`. Return the mix, and each pixel's share of raw counts.

        The mix is scaled and in the image's units, so that the image's noise model holds for it.
        """
        small = self.stabiliser.counts(halved).astype(np.float32)
        # Padding far under the dark level counts as light, so that its edge stays sharp.
        light = smoothed(maximum_3x3(abs(small)), _NARROW_TAPS) * np.float32(1 / _ENOUGH)
        shares = _power(np.clip(light, _LEAST_SHARE ** (1 / _EXPONENT), 1), _EXPONENT)
        mix, shares = _mix(self.values, self._enlarged(small), self._enlarged(shares))
        mix[self.missing] = np.nan
        return self.stabiliser.signal(mix), shares

    def contrast_correction(self, shares: Floats) -> Floats:
        """Return what to add to the stabilised mix, to restore the contrast lost to a rising share.

        With it, the transform's slope is one over the mix's noise at every level.
        """
        size = (1 / (0.5 - _EXPONENT) - 2) * _ENOUGH**0.5 / self.stabiliser.sigma_factor
        return np.asarray((_power(shares, 0.5 / _EXPONENT - 1) - 1) * np.float32(size))

    def unmixed(self, denoised: Matrix, shares: Floats, *, is_final: bool) -> Matrix:
        """Undo the scaling of `mixed`. A final result also gets its lost spots and flux back."""
        scaled = self.stabiliser.counts(denoised).astype(np.float32)
        estimate = _unmix(scaled, shares, self.values, 0 if is_final else np.inf)
        if is_final:
            estimate, deviations = _with_spots(
                estimate, shares, *_lost_spots(self.values, estimate)
            )
            restore_flux(self.values, estimate, deviations, self.missing)
        return self.stabiliser.signal(estimate)

    def at_unit_noise(self, denoised: Matrix, shares: Floats) -> tuple[Floats, "AtUnitNoise"]:
        """Undo the scaling of `mixed`. Return the estimate, and what the third stage needs."""
        scaled = self.stabiliser.counts(denoised).astype(np.float32)
        estimate = _unmix(scaled, shares, self.values, np.inf)
        return estimate, AtUnitNoise(*_linearised(self.values, estimate, self._to_unit))

    def refined(self, estimate: Floats, result: Floats) -> Matrix:
        """Return the signal for `result`, a refined `AtUnitNoise.result`, with restored flux."""
        _, proof = _lost_spots(self.values, estimate)
        estimate, deviations = _moved(estimate, result, self.values, proof, self._to_unit)
        restore_flux(self.values, estimate, deviations, self.missing)
        return self.stabiliser.signal(estimate)

    @property
    def _to_unit(self) -> float:
        return 1 / self.stabiliser.sigma_factor


class AtUnitNoise(NamedTuple):
    """Counts and their estimate, after a transform that is linear in their difference.

    So whatever share of that difference is given back, the same share of the light is.
    """

    noisy: Floats
    result: Floats
    #: The skewness of the noise at each pixel.
    skews: Floats


def _stabilised(estimate: Vector) -> tuple[Vector, Vector]:
    """Return twice the root of the variance, continued linearly below zero, and the sigma."""
    sigma = (estimate.at_least(0.0) + _LEAST_VARIANCE).sqrt()
    return sigma * 2 + estimate.at_most(0.0) / sigma, sigma


@pixelwise
def _linearised(counts: Vector, estimate: Vector, scale: Vector) -> tuple[Vector, Vector, Vector]:
    result, sigma = _stabilised(estimate)
    return (result + (counts - estimate) / sigma) * scale, result * scale, 1 / sigma


@pixelwise
def _moved(
    estimate: Vector, result: Vector, counts: Vector, proof: Vector, scale: Vector
) -> tuple[Vector, Vector]:
    """Move the estimate as far as `result` has moved, and also return the sigmas.

    It stays at least zero, unless the counts were negative already, as those of padding are.
    It more than doubles only with `proof`, as a few photons in the dark can pass for a spot.
    """
    (before, sigma), floor = _stabilised(estimate), estimate.at_least(counts).at_most(0.0)
    change = (result / scale - before) * sigma
    excess = (change - abs(estimate)).at_least(0.0)
    moved = (estimate + change + excess * (proof - 1)).at_least(floor)
    return moved, (moved.at_least(0.0) + _DARKEST).sqrt()


@pixelwise
def _mix(counts: Vector, pilot: Vector, shares: Vector) -> tuple[Vector, Vector]:
    """Return the mix divided by the share squared, and the shares that were used."""
    # Beside a very bright edge the pilot rings, so where it is that large, use only the counts.
    shares = abs(pilot).where_above(_ENOUGH, 1.0, shares.at_least(_LEAST_SHARE / 2).at_most(1.0))
    pilot = pilot.at_least(0.0)
    return (pilot + shares * (counts - pilot)) / (shares * shares), shares


@pixelwise
def _unmix(scaled: Vector, shares: Vector, counts: Vector, slack: Vector) -> Vector:
    """Undo the scaling of `_mix`.

    The result is at least `min(counts, 0) - slack`, so that padding may stay negative.
    """
    estimate = scaled * shares * shares
    # Where the estimate is not finite, fall back on the counts.
    estimate = estimate.like(np.inf).where_above(abs(estimate), estimate, counts)
    return estimate.at_least(counts.at_most(0.0) - slack)


@pixelwise
def _with_spots(
    estimate: Vector, shares: Vector, residual: Vector, weights: Vector
) -> tuple[Vector, Vector]:
    """Add the weighted residual back, the more so the lower the share. Also return the sigmas."""
    squares = shares * shares
    estimate += residual * weights * (squares.like(1.0) - squares * squares)
    return estimate, (estimate.at_least(0.0) + _DARKEST).sqrt()


@pixelwise
def _evidence(counts: Vector, estimate: Vector) -> tuple[Vector, Vector, Vector]:
    """Return the Poisson rate, the capped counts that are evidence of a spot, and the residual."""
    rate = estimate.at_least(0.0)
    # One photon that an EMCCD has multiplied far more than usual is no spot.
    return rate, counts.at_most(rate + rate.sqrt() * 2 + _MOST_PER_PIXEL), counts - estimate


@pixelwise
def _rate_ratio(observed: Vector, at_spot: Vector, around: Vector) -> Vector:
    """Return observed over expected counts, and at least one.

    The expected counts are the lower of two local means of the estimate, `at_spot` and `around`, as
    the estimate may already hold part of the spot.
    """
    return (observed / (at_spot.at_most(around).at_least(0.0) + _DARKEST / 4)).at_least(1.0)


@pixelwise
def _significance(observed: Vector, ratio: Vector, logarithm: Vector) -> Vector:
    """Weigh a spot from 0 to 1 by the Poisson likelihood ratio, as low counts are not Gaussian.

    `ratio` is from `_rate_ratio`, and `logarithm` is its logarithm.
    """
    log_likelihood, (least, most) = observed * (logarithm + 1 / ratio - 1), _SIGNIFICANT
    # The z-score is sqrt(2 * log likelihood * area), and a spot's area is 4 * pi * width ** 2.
    sigmas = (abs(log_likelihood) * (8 * np.pi * _SPOT_WIDTH**2)).sqrt()
    return ((sigmas - least) * (1 / (most - least))).at_least(0.0).at_most(1.0)


def _lost_spots(counts: Floats, estimate: Floats) -> tuple[Floats, Floats]:
    """Return the smoothed residual, and weights for where photons cluster beyond chance."""
    rate, capped, residual = _evidence(counts, estimate)
    observed = smoothed(capped, _SPOT_TAPS)
    ratio = _rate_ratio(observed, smoothed(rate, _SPOT_TAPS), smoothed(rate, _WIDE_TAPS))
    weights = _significance(observed, ratio, np.log(ratio))
    return smoothed(residual, _SPOT_TAPS), smoothed(maximum_3x3(weights), _NARROW_TAPS)
