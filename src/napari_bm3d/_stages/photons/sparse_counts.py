"""Where photons are too few to stabilise, mix them with a pilot estimate from binned pixels.

The mix is `share * counts + (1 - share) * pilot`. Divided by the share squared, its variance equals
its mean, so the Anscombe transform applies (after Azzari and Foi 2016). The share rises with the
light around each pixel, and is one where there is enough. Spots that denoising loses are put back.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Flags, Floats, Matrix
from ..._section import as_floats
from ..._simd import Vector, binned, maximum_3x3, pixelwise, smoothed, unbinned
from ..._threads import ThreadPool
from ..local_means import restore_flux
from ..missing_data import fill_gaps
from ..row_bands import Rows, fill_in_bands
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
_LEAST_PHOTONS, _MOST_PHOTONS = -5e6, 1e12  # beyond these, float32 rounds by more than the noise
_BINNING = 2, 2
_NARROW_TAPS, _WIDE_TAPS = np.ones(3), np.convolve(np.ones(11), np.ones(11))
_SPOT_TAPS = np.exp(-0.5 * (np.arange(-4, 5) / _SPOT_WIDTH) ** 2)

# The rows that the filters of the mix, and of the search for spots, look beyond a pixel.
_MIX_REACH, _SPOT_REACH = 8, len(_WIDE_TAPS) // 2 + 2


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


def _lower_rows(rows: Rows) -> Rows:
    """Return the rows of binned pixels that cover these, which start on an even one."""
    return rows[0], slice(rows[1].start // 2, (rows[1].stop + 1) // 2)


class DimChannel:
    """Planes (plane, y, x) as numbers that equal their variance: photons plus read noise².

    Call `halved`, `mix` and then `unmix`. With a third stage, call `linearise` and then `refine` in
    place of `unmix`. Each fills the arrays that it is given.
    """

    def __init__(self, planes: NDArray[Any], stabiliser: Stabiliser, pool: ThreadPool) -> None:
        self._stabiliser, self._pool = stabiliser, pool
        self._to_unit = 1 / stabiliser.sigma_factor

        def counted(rows: Rows) -> tuple[Floats, Flags]:
            with np.errstate(invalid="ignore", over="ignore"):
                counts = stabiliser.counts(as_floats(planes[rows])).astype(np.float32)
            return counts, ~((counts > _LEAST_PHOTONS) & (counts < _MOST_PHOTONS))

        #: Missing pixels are filled in.
        self._counts, self.missing = np.empty(planes.shape, "f4"), np.empty(planes.shape, bool)
        fill_in_bands((self._counts, self.missing), counted, pool)
        for i in np.flatnonzero(self.missing.any(axis=(1, 2))):
            fill_gaps(self._counts[i], self.missing[i])
        #: Each pixel's share of raw counts in the mix, and the counts that the method estimated.
        self._shares, self._estimate = (np.empty_like(self._counts) for _ in range(2))

    def halved(self) -> Matrix:
        """Return the means of 2 x 2 pixels, in the image's units."""
        return self._stabiliser.signal(binned(self._counts, _BINNING))

    def _contrast(self, shares: Floats) -> Floats:
        """Return what to add to the stabilised mix, to restore the contrast lost to a rising share.

        With it, the transform's slope is one over the mix's noise at every level.
        """
        size = (1 / (0.5 - _EXPONENT) - 2) * _ENOUGH**0.5 * self._to_unit
        return np.asarray((_power(shares, 0.5 / _EXPONENT - 1) - 1) * np.float32(size))

    def mix(self, pilot: Matrix, unit: Floats) -> None:
        """Mix with `pilot`, which is `halved` denoised, and give the mix unit noise."""

        def mixed(rows: Rows) -> tuple[Any, Floats]:
            counts = self._counts[rows]
            small = self._stabiliser.counts(pilot[_lower_rows(rows)]).astype(np.float32)
            # Padding far under the dark level counts as light, so that its edge stays sharp.
            light = smoothed(maximum_3x3(abs(small)), _NARROW_TAPS) * np.float32(1 / _ENOUGH)
            shares = _power(np.clip(light, _LEAST_SHARE ** (1 / _EXPONENT), 1), _EXPONENT)
            mix, shares = _mix(
                counts, *(unbinned(a, _BINNING, counts.shape) for a in (small, shares))
            )
            return self._stabiliser.of_counts.forward(mix) + self._contrast(shares), shares

        fill_in_bands((unit, self._shares), mixed, self._pool, _MIX_REACH)

    def _unmixed(self, denoised: Floats, rows: Rows, slack: float = np.inf) -> Any:
        shares = self._shares[rows]
        scaled = self._stabiliser.of_counts.backward(denoised[rows] - self._contrast(shares))
        return _unmix(scaled, shares, self._counts[rows], slack)

    def _finish(self, step: Callable[[Rows], tuple[Floats, Floats]], out: NDArray[Any]) -> None:
        """Restore the flux of the counts that `step` returns with their sigmas."""
        counts, deviations = (np.empty_like(self._counts) for _ in range(2))
        fill_in_bands((counts, deviations), step, self._pool, _SPOT_REACH)
        restore_flux(self._counts, counts, deviations, self.missing, self._pool)
        fill_in_bands([out], lambda rows: [self._stabiliser.signal(counts[rows])], self._pool)

    def unmix(self, denoised: Floats, out: NDArray[Any], *, is_final: bool) -> None:
        """Undo `mix`, into the image's units. A final result also gets its lost spots back."""

        def with_spots(rows: Rows) -> Any:
            counts, estimate = self._counts[rows], self._unmixed(denoised, rows, 0)
            residual = smoothed(counts - estimate, _SPOT_TAPS)
            return _with_spots(
                estimate, self._shares[rows], residual, _lost_spots(counts, estimate)
            )

        if is_final:
            self._finish(with_spots, out)
        else:
            signal = self._stabiliser.signal
            fill_in_bands([out], lambda rows: [signal(self._unmixed(denoised, rows))], self._pool)

    def linearise(self, pair: "AtUnitNoise") -> None:
        """Undo the mix of `pair.result`, and fill all of `pair` with what the third stage needs."""

        def linearised(rows: Rows) -> list[Floats]:
            estimate = self._unmixed(pair.result, rows)
            counts = self._counts[rows]
            if self.missing[rows].any():  # stand-ins are no evidence
                counts = np.where(self.missing[rows], estimate, counts)
            return [estimate, *_linearised(counts, estimate, self._to_unit)]

        fill_in_bands((self._estimate, *pair), linearised, self._pool)

    def refine(self, result: Floats, out: NDArray[Any]) -> None:
        """Take a refined `AtUnitNoise.result` to the image's units."""

        def moved(rows: Rows) -> Any:
            counts, estimate = self._counts[rows], self._estimate[rows]
            proof = _lost_spots(counts, estimate)
            return _moved(estimate, result[rows], counts, proof, self._to_unit)

        self._finish(moved, out)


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
def _evidence(counts: Vector, estimate: Vector) -> tuple[Vector, Vector]:
    """Return the Poisson rate, and the capped counts that are evidence of a spot."""
    rate = estimate.at_least(0.0)
    # One photon that an EMCCD has multiplied far more than usual is no spot.
    return rate, counts.at_most(rate + rate.sqrt() * 2 + _MOST_PER_PIXEL)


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


def _lost_spots(counts: Floats, estimate: Floats) -> Floats:
    """Return weights for where photons cluster beyond chance."""
    rate, capped = _evidence(counts, estimate)
    observed = smoothed(capped, _SPOT_TAPS)
    ratio = _rate_ratio(observed, smoothed(rate, _SPOT_TAPS), smoothed(rate, _WIDE_TAPS))
    weights = _significance(observed, ratio, np.log(ratio))
    return smoothed(maximum_3x3(weights), _NARROW_TAPS)
