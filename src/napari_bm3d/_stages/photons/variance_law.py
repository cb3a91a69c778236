"""Find the variance as a function of the signal, and the part of it that is read noise.

The noise network says whether the law is a constant, a rising line or a curve, and gives a first
estimate. Under white noise, each squared difference of neighbouring pixels is a sample of the
variance, and a regression on these makes a constant or a line precise. It also finds the gain
within a bead or a pattern, which no patch's mean shows. Read noise is told from shot noise by the
skewness, which only shot noise has.

The network predicts the variance at a few brightnesses, the *knots*. An *instrument* is an
instrumental variable of the regression: a version of the signal with little noise.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Matrix
from ..._noise import BLOCK_SIDE, DCT, RADIUS, Blocks, Law
from ..._noise_network import DIFFERENCES, PATCHES_AT_ONCE, Prediction, Role, centred, separable

# The leak is the power of image structure in a patch's finest detail, over the noise's power.
_HALF_WEIGHT_LEAK = 0.02  # a patch with this leak has half the weight
_LEAST_LEAK = 0.01  # the noise network never predicts less
_ALIKE = 8  # leaks up to this many times that of the best patches get one weight
_OUTLIER = 2.0  # a patch more than this many standard errors above the line is weighted down
_SMOOTHING = 2.5  # the standard deviation, in pixels, of the local mean that is the instrument
_DETAIL_OVER_NOISE = 5  # detail with over this many times the noise's power joins the instrument
# For each order of differences, the effective number of independent values in a patch.
_INDEPENDENT = np.array(
    [(len(taps) / np.sum((taps @ taps.T)[len(taps) // 2] ** 2)) ** 2 for taps in DIFFERENCES]
)


class Line(NamedTuple):
    """The variance at a signal of zero, and its slope."""

    level: float
    gain: float


class _DetailSamples(NamedTuple):
    """Squared differences and the signal at each, as [value, patch]."""

    squares: Floats
    signals: Floats
    #: The instrumental variable: the signals without the noise that they share with the squares,
    #: which would bias the slope towards zero.
    instruments: Floats
    #: For each patch, one over the squared relative error of its values.
    precisions: Floats
    #: The relative error of a whole patch.
    scatter: float

    def weights(self, line: Line, least: float) -> Floats:
        """Return inverse-variance weights, reduced for patches that lie far above the line."""
        inverse = 1 / np.maximum(line.level + line.gain * self.instruments, least)
        excess = np.einsum("vp,vp->p", self.squares, inverse) / len(inverse)
        outlying = np.maximum(np.log(excess + 1e-9) / self.scatter - _OUTLIER, 0)
        inverse *= inverse
        inverse *= self.precisions / (1 + outlying**2) ** 2
        return np.asarray(inverse)


class Regression(NamedTuple):
    gain: float
    gain_error: float
    #: The weighted mean of the signal.
    signal: float
    #: The noise's variance at that signal.
    variance: float
    #: One over the squared error of that variance.
    weight: float


class Detail(NamedTuple):
    batches: list[_DetailSamples]
    #: The relative bias that structure adds to the squares. It does not average out.
    leak: float

    def regress(self, guess: Line, least: float) -> Regression:
        """Regress the squares on the signal.

        The weights come from the variances that `guess` predicts, which are floored at `least`.
        """
        sums = np.zeros((2, 4))
        for batch in self.batches:
            weights = batch.weights(guess, least)
            for row, weighting in zip(sums, (weights, weights * batch.instruments), strict=True):
                products = [np.einsum("vp,vp->p", weighting, values) for values in batch[:3]]
                row += np.sum([weighting.sum(axis=0), *products], axis=1, dtype=float)
        total = sums[0, 0] + 1e-100
        square, signal, _ = means = sums[0, 1:] / total
        # The instrument's weighted covariances with the squares, the signals and itself, as sums.
        rise, run, spread = sums[1, 1:] - sums[1, 0] * means
        count = sum(float(batch.precisions.sum()) * len(batch.squares) for batch in self.batches)
        at_mean = signal, square, total / (1 + count * self.leak**2)
        if min(run, spread) <= 0:
            return Regression(0.0, np.inf, *at_mean)
        return Regression(
            rise / run, float(np.hypot(spread**0.5, self.leak * rise)) / run, *at_mean
        )


def _mean_without_centre(side: int) -> Floats:
    """Return the matrix of a Gaussian mean that leaves out each value and its two neighbours."""
    distances = abs(np.subtract.outer(range(side), range(side)))
    weights = np.exp(-0.5 * (distances / _SMOOTHING) ** 2) * (distances > 1)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def finest_detail(prediction: Prediction, middle: float, sigma: float) -> Detail | None:
    """Collect the squared differences of `(pixels - middle) / sigma`, for the regression.

    Each patch gives the order of differences with the most independent values, after allowing for
    its leak. In a stack they may be those of the change to the next plane, in which nothing that
    stands still is left. Return None for mirrored patches and mosaics, whose finest detail is not
    white noise.
    """
    if prediction.patches.is_mirrored or prediction.role == Role.MOSAIC:
        return None
    pixels, changes = prediction.patches.pixels, prediction.changes
    local = (prediction.patch_variances / sigma**2).astype(np.float32)
    # Pairs of what holds the noise, and the signal that it belongs to.
    sources, leaks = [(pixels, pixels)], prediction.leaks[:, : len(DIFFERENCES)]
    if changes is not None:
        sources.append((changes, pixels + changes / 2**0.5))
        has_change = np.ptp(changes, axis=(1, 2))[:, None] > 0
        leaks = np.hstack(
            [leaks, np.where(has_change, prediction.leaks[:, len(DIFFERENCES) :], 1e9)]
        )
    # The network expects more leak where noise happens to be strong. To weigh the best patches by
    # that would bias the variance, so they count alike.
    common = _ALIKE * (np.quantile(leaks.min(axis=1), 0.1) - _LEAST_LEAK)
    excess = np.maximum(leaks - common, _LEAST_LEAK) / _HALF_WEIGHT_LEAK
    counts = np.tile(_INDEPENDENT, len(sources)) / (1 + excess**2)
    best, batches = np.argmax(counts, axis=1), []
    overlap = max(pixels.size / prediction.patches.area, 1)  # the patches of a small image overlap
    for order, ((noisy, signal), matrix) in enumerate(product(sources, DIFFERENCES)):
        chosen, shares = np.flatnonzero(best == order), matrix * matrix
        smoothing, size = _mean_without_centre(len(matrix)), len(matrix) ** 2
        for indices in (
            chosen[at : at + PATCHES_AT_ONCE] for at in range(0, len(chosen), PATCHES_AT_ONCE)
        ):
            squares = np.square(separable(matrix, centred(noisy[indices], sigma)))
            means = ((signal[indices].mean(axis=(1, 2)) - middle) / sigma).astype(np.float32)
            # Mixed as the variances are.
            signals = separable(shares, centred(signal[indices], sigma)) + means
            local_mean = separable(smoothing, signals)
            # Detail well above the noise can be its own instrument.
            detail, noise = signals - local_mean, local[indices] * np.sum(shares[0] ** 2) ** 2
            power = np.square(detail).mean(axis=(0, 1)) + 1e-30
            instruments = (
                local_mean + np.maximum(1 - _DETAIL_OVER_NOISE * noise / power, 0) * detail
            )
            precisions = (counts[indices, order] / size / 2 / overlap).astype(np.float32)
            squares, signals, instruments = (
                array.reshape(size, -1) for array in (squares, signals, instruments)
            )
            scatter = (2 / _INDEPENDENT[order % len(DIFFERENCES)]) ** 0.5
            batches.append(_DetailSamples(squares, signals, instruments, precisions, scatter))
    used = np.arange(len(best)), best
    leak = float(np.average(leaks[used], weights=counts[used])) - _LEAST_LEAK
    return Detail(batches, leak)


_ERROR_FACTOR = 2.0  # the noise network's errors are correlated, so they count as this much larger
# The gain is set to zero if all three of these limits are passed. It would be only a guess, which
# would take light from the spots on an even background.
_LEAST_CHANGE = 0.15  # the variance changes by less than this share over the patches
_MANY_PHOTONS = 11  # there are more photons than this, too many for skewness to show the gain
_GAIN_ERROR = 0.28  # the gain's relative error is larger than this


def _line(prediction: Prediction, middle: float, sigma: float) -> Line:
    """Fit the variance against `(signal - middle) / sigma`, in units of `sigma` squared.

    The network's estimate and the regression's are combined by their inverse variances.
    """
    signals, variances = (prediction.knots - middle) / sigma, prediction.variances / sigma**2
    weights = (_ERROR_FACTOR * prediction.errors * variances) ** -2

    def through_knots(gain: float) -> Line:
        return Line(float(np.average(variances - gain * signals, weights=weights)), gain)

    first_gain, error = 0.0, 0.0
    if prediction.form == "line":
        predicted = prediction.gain / sigma
        error = _ERROR_FACTOR * prediction.gain_error * predicted
        offsets = signals - np.average(signals, weights=weights)
        rise, run = weights @ (offsets * variances), weights @ offsets**2
        first_gain = float((predicted / error**2 + rise) / (1 / error**2 + run))
    line = through_knots(first_gain)
    if (
        prediction.spectrum is not None
        or (detail := finest_detail(prediction, middle, sigma)) is None
    ):
        return line
    for _ in range(2 if error else 1):
        fit = detail.regress(line, float(variances.min()))
        line = through_knots(
            first_gain + (fit.gain - first_gain) * error**2 / (error**2 + fit.gain_error**2)
        )
    is_even = line.gain * np.ptp(signals) < _LEAST_CHANGE * line.level
    is_bright = line.level > _MANY_PHOTONS * line.gain**2
    if is_even and is_bright and fit.gain_error > _GAIN_ERROR * line.gain:
        line = through_knots(0.0)
    level = fit.variance - line.gain * fit.signal
    return line._replace(level=level + (line.level - level) / (1 + fit.weight / weights.sum()))


def law_of(prediction: Prediction) -> Law:
    """Turn the network's prediction into a constant, a line or a curve, in the image's units."""
    knots, form = prediction.knots, prediction.form
    middle, sigma = float(np.median(knots)), float(np.median(prediction.variances)) ** 0.5
    if form == "none":
        return Law()
    if form == "curve" and np.ptp(knots) > sigma:
        return Law(
            curve=tuple(zip(knots.tolist(), np.sqrt(prediction.variances).tolist(), strict=True))
        )
    level, gain = _line(prediction, middle, sigma)
    if not (level > 0 and gain >= 0):
        level, gain = _line(replace(prediction, form="constant"), middle, sigma)
    return Law(float(gain * sigma), float(sigma * (level * sigma - gain * middle)))


#: Above this many photons, it no longer matters to the transform which part is read noise.
DIM_PHOTONS = 8
_LEAST_DIM_BLOCKS = 160  # the fewest blocks on which skewness is measured
_SKEW_BLOCKS = 1000  # and the most

_FINE = RADIUS >= 3  # the DCT coefficients that count as fine detail
_FINE_BASIS = np.kron(DCT, DCT)[_FINE]
# The share of white noise's third moment that is left in the fine detail.
_FINE_SKEW = float((np.einsum("ki,kj->ij", _FINE_BASIS, _FINE_BASIS) ** 3).sum()) / BLOCK_SIDE**2


def fit_read_noise(blocks: Blocks, law: Law) -> float:
    """Return the read noise's sigma: what the dim blocks' variance holds beyond their shot noise.

    Return 0 if too few blocks are dim, or if the read noise is negligible.
    """
    variances = (law.gain * blocks.means + law.variance).ravel()  # chance can make them negative
    dim = np.flatnonzero(blocks.usable.ravel() & (variances < DIM_PHOTONS * law.gain**2))
    if len(dim) < _LEAST_DIM_BLOCKS:
        return 0.0
    dim = dim[np.argsort(variances[dim], kind="stable")[:_SKEW_BLOCKS]]
    dim = _without_edges(blocks, dim, np.maximum(variances[dim], 0.1 * law.gain**2))
    shot = _third_moment(blocks, dim, law.gain) * law.gain**2
    darkest = max(0, np.quantile(variances[dim], 0.1))
    read = np.clip(variances[dim].mean() - shot, 0, darkest)
    return float(np.sqrt(read)) if read > 0.1 * law.gain**2 else 0.0


def _without_edges(
    blocks: Blocks, chosen: NDArray[np.intp], variances: Matrix | float
) -> NDArray[np.intp]:
    """Drop the roughest blocks: edges are skewed too."""
    roughness = blocks.roughness().sum(axis=0).ravel()[chosen] / variances
    return np.asarray(chosen[roughness <= 2 * np.median(roughness)])


def _third_moment(blocks: Blocks, chosen: NDArray[np.intp], unit: float) -> float:
    """Return white noise's third moment, measured in the fine detail of the pixels over `unit`.

    If `unit` is the gain, this equals the variance of the shot noise in photons.
    """
    spectra = blocks.spectra.reshape(-1, BLOCK_SIDE**2)[chosen] * (_FINE / unit)
    detail = DCT.T @ spectra.reshape(-1, BLOCK_SIDE, BLOCK_SIDE) @ DCT
    return float((detail * detail * detail).mean() / _FINE_SKEW)
