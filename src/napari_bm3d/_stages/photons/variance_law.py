"""Find the variance as a function of the signal, and the part of it that is read noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Matrix
from ..._noise import BLOCK_SIDE, DCT, RADIUS, Blocks, Law
from ..._noise_network import DIFFERENCES, PATCHES_AT_ONCE, Prediction, Role, centred, separable

# Under white noise, each squared difference of neighbouring pixels is a sample of the variance.
# A regression on them finds the gain also within a bead or a pattern, which no patch's mean shows.

_LEAK = 0.02  # a patch counts half when the picture adds this much to its finest detail
_LEAST_LEAK = 0.01  # the reader says no less
_OUTLIER = 2.0  # standard errors by which chance raises a patch's detail
_AROUND = 2.5  # pixels
_STANDS_OUT = 5  # times the power of its noise
# Of each order of differences, the number of a patch's values that are independent.
_INDEPENDENT = np.array(
    [(len(each) / np.sum((each @ each.T)[len(each) // 2] ** 2)) ** 2 for each in DIFFERENCES]
)


class Line(NamedTuple):
    """The variance at a signal of zero, and its slope."""

    level: float
    gain: float


class _DetailSamples(NamedTuple):
    """Patches as [value, patch]."""

    squares: Floats
    signals: Floats
    #: The signals again, without the noise that they share with the squares and that would flatten
    #: the line: an instrumental variable.
    guides: Floats
    #: For each patch, one over the squared relative error of its values.
    trust: Floats
    #: The relative error of a whole patch.
    scatter: float

    def weights(self, line: Line, least: float) -> Floats:
        """Return one over the squared errors. Patches with far more detail than the line fade."""
        inverse = 1 / np.maximum(line.level + line.gain * self.guides, least)
        excess = np.einsum("vp,vp->p", self.squares, inverse) / len(inverse)
        outlying = np.maximum(np.log(excess + 1e-9) / self.scatter - _OUTLIER, 0)
        inverse *= inverse
        inverse *= self.trust / (1 + outlying**2) ** 2
        return np.asarray(inverse)


class Regression(NamedTuple):
    gain: float
    gain_error: float
    #: The mean signal, the variance there, and one over the squared error of that.
    signal: float
    variance: float
    weight: float


class Detail(NamedTuple):
    parts: list[_DetailSamples]
    #: What the picture adds to the squares. It does not average out.
    leak: float

    def regress(self, guess: Line, least: float) -> Regression:
        """Weigh by the variance that this line expects, or by the `least` one."""
        sums = np.zeros((2, 4))
        for part in self.parts:
            weights = part.weights(guess, least)
            for row, own in zip(sums, (weights, weights * part.guides), strict=True):
                products = [np.einsum("vp,vp->p", own, each) for each in part[:3]]
                row += np.sum([own.sum(axis=0), *products], axis=1, dtype=float)
        total = sums[0, 0] + 1e-100
        square, signal, _ = means = sums[0, 1:] / total
        rise, run, spread = sums[1, 1:] - sums[1, 0] * means
        count = sum(float(part.trust.sum()) * len(part.squares) for part in self.parts)
        level = signal, square, total / (1 + count * self.leak**2)
        if min(run, spread) <= 0:
            return Regression(0.0, np.inf, *level)
        return Regression(rise / run, float(np.hypot(spread**0.5, self.leak * rise)) / run, *level)


def _hollow_mean(side: int) -> Floats:
    distances = abs(np.subtract.outer(range(side), range(side)))
    weights = np.exp(-0.5 * (distances / _AROUND) ** 2) * (distances > 1)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def finest_detail(reading: Prediction, middle: float, sigma: float) -> Detail | None:
    """Take each patch's most telling order. Values are less `middle`, and over `sigma`."""
    if reading.patches.is_mirrored or reading.role == Role.MOSAIC:  # its detail is not white
        return None
    pixels, local = reading.patches.pixels, (reading.local / sigma**2).astype(np.float32)
    means = ((pixels.mean(axis=(1, 2)) - middle) / sigma).astype(np.float32)
    counts = _INDEPENDENT / (1 + (reading.leaks / _LEAK) ** 2)
    best, parts = np.argmax(counts, axis=1), []
    overlap = max(pixels.size / reading.patches.area, 1)  # as in a small image
    for order, matrix in enumerate(DIFFERENCES):
        chosen, shares = np.flatnonzero(best == order), matrix * matrix
        hollow, size = _hollow_mean(len(matrix)), len(matrix) ** 2
        for own in (
            chosen[at : at + PATCHES_AT_ONCE] for at in range(0, len(chosen), PATCHES_AT_ONCE)
        ):
            patches = centred(pixels[own], sigma)
            squares = np.square(separable(matrix, patches))
            signals = separable(shares, patches) + means[own]  # mixed as the variances are
            around = separable(hollow, signals)
            # Detail that stands well above the noise is a guide as it is.
            rest, noise = signals - around, local[own] * np.sum(shares[0] ** 2) ** 2
            power = np.square(rest).mean(axis=(0, 1)) + 1e-30
            guides = around + np.maximum(1 - _STANDS_OUT * noise / power, 0) * rest
            trust = (counts[own, order] / size / 2 / overlap).astype(np.float32)
            squares, signals, guides = (a.reshape(size, -1) for a in (squares, signals, guides))
            parts.append(
                _DetailSamples(squares, signals, guides, trust, (2 / _INDEPENDENT[order]) ** 0.5)
            )
    used = np.arange(len(best)), best
    leak = float(np.average(reading.leaks[used], weights=counts[used])) - _LEAST_LEAK
    return Detail(parts, leak)


# The variance as a function of the signal: a constant, a rising line or a curve.
# The reader says which, and gives a first estimate. Under white noise, the finest detail makes a
# constant or a line precise.

_ERRORS_ALIKE = 2.0  # the reader's errors go together, so each counts as this many times as large
# A gain is left out if the variance changes by less than this over the patches, there are too many
# photons for their skew to show it, and the pixels know it no better than this. A guess at it would
# only take light from the spots on such a ground.
_EVEN, _MANY_PHOTONS, _VAGUE = 0.15, 11, 0.28


def _line(reading: Prediction, middle: float, sigma: float) -> Line:
    """Return the variance at `middle` and the gain, both in units of `sigma`."""
    signals, variances = (reading.knots - middle) / sigma, reading.variances / sigma**2
    weights = (_ERRORS_ALIKE * reading.errors * variances) ** -2

    def through_knots(gain: float) -> Line:
        return Line(float(np.average(variances - gain * signals, weights=weights)), gain)

    first, error = 0.0, 0.0
    if reading.form == "line":
        said = reading.gain / sigma
        error = _ERRORS_ALIKE * reading.gain_error * said
        offsets = signals - np.average(signals, weights=weights)
        rise, run = weights @ (offsets * variances), weights @ offsets**2
        first = float((said / error**2 + rise) / (1 / error**2 + run))
    line = through_knots(first)
    if reading.spectrum is not None or (detail := finest_detail(reading, middle, sigma)) is None:
        return line
    for _ in range(2 if error else 1):
        found = detail.regress(line, float(variances.min()))
        line = through_knots(
            first + (found.gain - first) * error**2 / (error**2 + found.gain_error**2)
        )
    is_even = line.gain * np.ptp(signals) < _EVEN * line.level
    is_bright = line.level > _MANY_PHOTONS * line.gain**2
    if is_even and is_bright and found.gain_error > _VAGUE * line.gain:
        line = through_knots(0.0)
    level = found.variance - line.gain * found.signal
    return line._replace(level=level + (line.level - level) / (1 + found.weight / weights.sum()))


def law_of(reading: Prediction) -> Law:
    knots, form = reading.knots, reading.form
    middle, sigma = float(np.median(knots)), float(np.median(reading.variances)) ** 0.5
    if form == "none":
        return Law()
    if form == "curve" and np.ptp(knots) > sigma:
        return Law(
            curve=tuple(zip(knots.tolist(), np.sqrt(reading.variances).tolist(), strict=True))
        )
    level, gain = _line(reading, middle, sigma)
    if not (level > 0 and gain >= 0):
        level, gain = _line(replace(reading, form="constant"), middle, sigma)
    return Law(float(gain * sigma), float(sigma * (level * sigma - gain * middle)))


DIM_PHOTONS = 8  # above it, read noise and shot noise call for the same transform
_LEAST_DIM_BLOCKS, _SKEW_BLOCKS = 160, 1000

_FINE = RADIUS >= 3
_FINE_BASIS = np.kron(DCT, DCT)[_FINE]
_FINE_SKEW = float((np.einsum("ki,kj->ij", _FINE_BASIS, _FINE_BASIS) ** 3).sum()) / BLOCK_SIDE**2


def fit_read_noise(blocks: Blocks, law: Law) -> float:
    """Tell read noise from the shot noise of dim blocks; return 0 if too few blocks are dim."""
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
    """Measure white noise's third moment in fine detail. In photons, it is the shot variance."""
    spectra = blocks.spectra.reshape(-1, BLOCK_SIDE**2)[chosen] * (_FINE / unit)
    detail = DCT.T @ spectra.reshape(-1, BLOCK_SIDE, BLOCK_SIDE) @ DCT
    return float((detail * detail * detail).mean() / _FINE_SKEW)
